unit_tests += {'suite': 'lab', 'names': ['html_report'], 'dependencies': [lab_dep]}
