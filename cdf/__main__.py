from cdf.cli import main

raise SystemExit(main())
