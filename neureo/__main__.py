from neureo.cli.main import main

main()
