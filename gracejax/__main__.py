from gracejax.cli import main

main()
