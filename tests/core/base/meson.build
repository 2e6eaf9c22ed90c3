unit_tests += {'suite': 'core/base', 'names': ['clock', 'containers', 'text'], 'dependencies': []}
