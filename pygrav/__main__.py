from pygrav.cli import main

main()
