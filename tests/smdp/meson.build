unit_tests += {'suite': 'smdp', 'names': ['transcripts'], 'dependencies': [smdp_dep]}
