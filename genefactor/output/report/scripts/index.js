// The page that lists the runs of `run --by`.

equipTables();
