"""What `import beamctl` offers: the offline functions, the client, runs, studies and export."""
