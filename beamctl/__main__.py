from beamctl.cli.main import main

main()
