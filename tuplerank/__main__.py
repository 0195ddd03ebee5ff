from tuplerank.cli import main

main()
