base_dep = declare_dependency(
  include_directories: root,
  link_with: static_library('base',
    'arena.c', 'buf.c', 'bytes.c', 'clock.c', 'error.c', 'file.c', 'map.c', 'mem.c', 'rng.c', 'store.c',
    'store_open.c', 'text.c', 'trace.c',
    include_directories: root,
    dependencies: sqlite_dep,
  ),
)
