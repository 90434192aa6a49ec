from rigdrive.cli.main import main

main()
