from pp_reserve.cli import main

raise SystemExit(main())
