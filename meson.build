project('eimlab', 'c',
  version: '0.1.0',
  meson_version: '>=0.61',
  default_options: ['c_std=c11', 'warning_level=3', 'buildtype=debugoptimized'],
)

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE',
  '-DOPENSSL_API_COMPAT=30000',
  '-DOPENSSL_NO_DEPRECATED',
  cc.get_supported_arguments(
    '-Wconversion', '-Wshadow', '-Wformat=2', '-Wvla', '-Wstrict-prototypes', '-Wmissing-prototypes',
    '-Wwrite-strings', '-Wundef',
  ),
  language: 'c',
)

python = find_program('python3')
root = include_directories('.')

crypto_dep = dependency('libcrypto', version: '>=3.0')
ssl_dep = dependency('libssl', version: '>=3.0')
jansson_dep = dependency('jansson', version: '>=2.13')
uv_dep = dependency('libuv')
cares_dep = dependency('libcares')
microhttpd_dep = dependency('libmicrohttpd')
curl_dep = dependency('libcurl')
qrencode_dep = dependency('libqrencode')
sqlite_dep = dependency('sqlite3')
zlib_dep = dependency('zlib')
pcsc_dep = dependency('libpcsclite', required: get_option('pcsc'), include_type: 'system')

subdir('core/base')
subdir('core/wire')
subdir('certs')
subdir('core/net')
subdir('euicc')
subdir('ipa')
subdir('bip')
subdir('eim')
subdir('smdp')
subdir('lab')

eimlab = executable('eimlab', cli_sources,
  c_args: '-DEIMLAB_VERSION="@0@"'.format(meson.project_version()),
  dependencies: lab_dep,
  install: true,
)

cmocka_dep = dependency('cmocka', required: get_option('tests'))
if cmocka_dep.found()
  subdir('tests')
endif
