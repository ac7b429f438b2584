from particles.cli import main

main()
