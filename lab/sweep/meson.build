sweep_sources = files('plan.c', 'report.c', 'report_html.c', 'rewrite.c', 'sweep.c', 'worker.c')
