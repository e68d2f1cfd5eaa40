"""What a state directory keeps: the database, its migrations, and each kind of record."""
