from bayesedu.command import main

main()
