from mcfqmc.cli import main

main(prog_name="mcfqmc")
