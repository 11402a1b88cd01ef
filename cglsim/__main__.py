from cglsim.cli import main

raise SystemExit(main())
