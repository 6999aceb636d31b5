"""`python -m uhgf_jax` is the `uhgf` command."""

from uhgf_jax._cli.main import main

raise SystemExit(main())
