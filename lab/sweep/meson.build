sweep_sources = files('plan.c', 'process.c', 'report.c', 'rewrite.c', 'sweep.c')
