from pygrav.cli import program

program()
