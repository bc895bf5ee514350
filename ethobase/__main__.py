from ethobase.cli import main

main()
