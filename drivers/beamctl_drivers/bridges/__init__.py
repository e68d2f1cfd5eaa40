"""Serial-to-SPI bridges."""
