check_sources += files('suite.c')
