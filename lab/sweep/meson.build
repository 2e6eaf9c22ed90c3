sweep_sources = files('plan.c', 'report.c', 'rewrite.c', 'sweep.c', 'worker.c')
