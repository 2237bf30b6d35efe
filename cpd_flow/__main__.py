from cpd_flow.cli.main import main

main()
