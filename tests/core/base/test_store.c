/* The state folder and its databases. */
#include <signal.h>
#include <sqlite3.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/core/base/disk.h"

#define FILE_NAME "pets.sqlite"
#define IN_FOLDER(name) cmocka_unit_test_setup_teardown(name, make_folder, remove_folder)

enum {
    PETS = 0x70657473,
    PAGE = 4096,
};

static const char *const scripts[] = {
    "CREATE TABLE pets (name TEXT, photo BLOB, age INTEGER);",
    "ALTER TABLE pets ADD COLUMN months INTEGER; UPDATE pets SET months = 12 * age;",
    "DROP TABLE no_such_table;",
};
static const struct store_format first = {FILE_NAME, PETS, scripts, 1};
static const struct store_format second = {FILE_NAME, PETS, scripts, 2};
static const struct store_format broken = {FILE_NAME, PETS, scripts, 3};

static struct {
    const char *path;
    struct store_folder *folder;
    struct store *store;
} site;

static void enter(const char *path)
{
    site.path = path;
    site.folder = store_folder_open(path, NULL);
    REQUIRE(site.folder);
}

static void close_store(void)
{
    store_close(site.store);
    site.store = NULL;
}

static int make_folder(void **state)
{
    (void)state;
    disk_set_fault(DISK_SOUND, 0);
    enter(disk_new_folder());
    return 0;
}

static int remove_folder(void **state)
{
    (void)state;
    close_store();
    store_folder_close(site.folder);
    disk_remove_folder(site.path);
    return 0;
}

/* Goes on with the files as a kill would leave them. */
static void crash(void)
{
    const char *copy = disk_copy_folder(site.path);
    remove_folder(NULL);
    enter(copy);
}

static const char *path_of(const char *name)
{
    return arena_printf(test_arena(), "%s/%s", site.path, name);
}

static void open_as(const struct store_format *format)
{
    struct error error;
    close_store();
    site.store = store_open(site.folder, format, &error);
    if (!site.store)
        FAIL("%s", error.text);
}

static void add_pet(struct store *store, int age)
{
    store_write(store, "INSERT INTO pets (name, photo, age) VALUES ('Rex', zeroblob(3000), ?1)",
                STORE_VALUES(STORE_INT(age)));
}

static void fill(int count)
{
    open_as(&first);
    for (int age = 1; age <= count; age++)
        add_pet(site.store, age);
    REQUIRE(store_commit(site.store, NULL));
}

static int64_t ask(const char *sql)
{
    const int64_t answer = store_read_int(site.store, sql, STORE_NO_VALUES, -1);
    REQUIRE(store_commit(site.store, NULL));
    return answer;
}

static void assert_left_alone(const struct store_format *format, const char *part)
{
    close_store();
    const struct bytes before = disk_image(site.path);
    struct error error;
    REQUIRE(!store_open(site.folder, format, &error));
    assert_contains(error.text, path_of(FILE_NAME ": "));
    assert_contains(error.text, part);
    REQUIRE(bytes_equal(disk_image(site.path), before));
}

static mode_t mode_of(const char *path)
{
    struct stat status;
    REQUIRE(stat(path, &status) == 0);
    return status.st_mode & 0777;
}

TEST(a_new_folder_and_its_files_are_private_and_every_commit_is_flushed)
{
    const mode_t mask = umask(0);
    store_folder_close(site.folder);
    REQUIRE(rmdir(site.path) == 0);
    enter(site.path);
    fill(1);
    umask(mask);
    assert_int_equal(mode_of(site.path), 0700);
    assert_int_equal(mode_of(path_of(FILE_NAME)), 0600);
    assert_int_equal(mode_of(path_of(FILE_NAME "-wal")), 0600);
    REQUIRE(disk_is_flushed());
    assert_int_equal(ask("PRAGMA synchronous"), 2);
    disk_set_fault(DISK_SOUND, 0);
    assert_int_equal(ask("SELECT count(*) FROM pets"), 1);
    assert_int_equal(disk_writes() + disk_flushes(), 0);
}

TEST(a_path_that_cannot_be_a_folder_is_named)
{
    struct error error;
    disk_write(site.path, "plain", BYTES_EMPTY);
    REQUIRE(!store_folder_open(path_of("plain"), &error));
    assert_contains(error.text, "/plain: cannot use it as a state folder: Not a directory");
    REQUIRE(!store_folder_open(path_of("no/such"), &error));
    assert_contains(error.text, "No such file or directory");
}

static _Noreturn void hold_folder(int ready)
{
    struct store_folder *folder = store_folder_open(site.path, NULL);
    struct store *store = folder ? store_open(folder, &first, NULL) : NULL;
    if (!store)
        _exit(1);
    add_pet(store, 1);
    const bool committed = store_commit(store, NULL);
    add_pet(store, 2);
    if (!committed || write(ready, "", 1) != 1)
        _exit(1);
    for (;;)
        pause();
}

TEST(one_process_holds_a_folder_and_a_kill_frees_it)
{
    int ready[2];
    char byte = 0;
    struct error error;
    store_folder_close(site.folder);
    site.folder = NULL;
    REQUIRE(pipe(ready) == 0);
    const pid_t child = fork();
    REQUIRE(child >= 0);
    if (child == 0)
        hold_folder(ready[1]);
    close(ready[1]);
    const bool started = read(ready[0], &byte, 1) == 1;
    close(ready[0]);
    site.folder = store_folder_open(site.path, &error);
    REQUIRE(kill(child, SIGKILL) == 0 && waitpid(child, NULL, 0) == child);
    REQUIRE(started && !site.folder);
    assert_contains(error.text, arena_printf(test_arena(),
                                             "%s: the state folder is in use by another process", site.path));
    enter(site.path);
    open_as(&first);
    assert_int_equal(ask("SELECT sum(age) FROM pets"), 1);
}

static void check_pet(void *context, const struct store_row *row)
{
    const struct bytes *photo = context;
    assert_bytes(store_bytes(row, 0), bytes_of_text("'); DROP TABLE pets; --"));
    assert_bytes(store_bytes(row, 1), *photo);
    assert_int_equal(store_is_null(row, 1), !photo->data);
    assert_int_equal(!store_bytes(row, 1).data, !photo->data);
    REQUIRE(store_int(row, 2) == INT64_MIN);
}

TEST(values_come_back_as_they_went_in_also_without_a_folder)
{
    struct bytes photos[] = {BYTES(0, 1, 0), BYTES_EMPTY, BYTES_NONE};
    site.store = store_open(NULL, &second, NULL);
    REQUIRE(site.store);
    for (size_t i = 0; i < ARRAY_LEN(photos); i++) {
        assert_int_equal(store_write(site.store, "INSERT INTO pets VALUES (?1, ?2, ?3, ?4)",
                                     STORE_VALUES(STORE_TEXT("'); DROP TABLE pets; --"),
                                                  STORE_BLOB(photos[i]), STORE_INT(INT64_MIN), STORE_NULL)),
                         1);
        assert_int_equal(store_inserted_id(site.store), i + 1);
        assert_int_equal(store_read(site.store, "SELECT * FROM pets WHERE rowid = ?1",
                                    STORE_VALUES(STORE_INT(i + 1)), check_pet, &photos[i]),
                         1);
    }
    assert_int_equal(ask("SELECT months FROM pets LIMIT 1"), -1);
    add_pet(site.store, 1);
    REQUIRE(store_changed(site.store));
    store_roll_back(site.store);
    assert_int_equal(ask("SELECT count(*) FROM pets"), 3);
    assert_int_equal(disk_image(site.path).len, 0);
}

TEST(the_first_failure_stops_the_transaction_and_is_the_one_reported)
{
    struct error error;
    fill(1);
    add_pet(site.store, 2);
    store_write(site.store, "INSERT INTO cars VALUES (1)", STORE_NO_VALUES);
    REQUIRE(store_failed(site.store));
    store_damaged(site.store, "a later complaint");
    add_pet(site.store, 3);
    REQUIRE(!store_commit(site.store, &error));
    assert_contains(error.text, FILE_NAME ": no such table: cars");
    assert_int_equal(ask("SELECT count(*) FROM pets"), 1);
    store_damaged(site.store, "pet %d", 1);
    REQUIRE(!store_commit(site.store, &error));
    assert_contains(error.text, "the file is damaged (pet 1)");
}

TEST(an_older_format_is_migrated_whole_or_not_at_all)
{
    struct error error;
    fill(3);
    close_store();
    REQUIRE(!store_open(site.folder, &broken, &error));
    assert_contains(error.text, "cannot migrate from format version 1 to 3");
    open_as(&first);
    assert_int_equal(ask("SELECT count(*) FROM pragma_table_info('pets')"), 3);
    close_store();
    disk_set_fault(DISK_FULL, 2);
    REQUIRE(!store_open(site.folder, &second, &error));
    assert_contains(error.text, "the disk is full");
    disk_set_fault(DISK_SOUND, 0);
    for (int i = 0; i < 2; i++) {
        open_as(&second);
        assert_int_equal(ask("SELECT sum(months) FROM pets"), 72);
        assert_int_equal(ask("PRAGMA user_version"), 2);
    }
}

TEST(a_newer_format_is_left_alone_even_if_only_the_log_shows_it)
{
    fill(3);
    open_as(&second);
    crash();
    assert_int_equal(disk_read(site.path, FILE_NAME).data[63], 1); /* the header's user_version */
    assert_left_alone(&first, "it has format version 2, and this eimlab reads up to 1");
    open_as(&second);
    assert_left_alone(&first, "it has format version 2");
}

TEST(a_foreign_file_is_left_alone)
{
    sqlite3 *db = NULL;
    REQUIRE(sqlite3_open(path_of(FILE_NAME), &db) == SQLITE_OK);
    REQUIRE(sqlite3_exec(db, "CREATE TABLE pets (name); PRAGMA user_version = 1", NULL, NULL, NULL) ==
            SQLITE_OK);
    sqlite3_close(db);
    assert_left_alone(&first, "a database of another kind (application id 00000000, not 70657473)");
    disk_write(site.path, FILE_NAME, bytes_of_text("name,age\nRex,3\n"));
    assert_left_alone(&first, "is no SQLite database");
}

TEST(a_damaged_file_is_left_alone)
{
    fill(20);
    close_store();
    const struct bytes whole = disk_read(site.path, FILE_NAME);
    const size_t lengths[] = {0, 10, 99, 100, PAGE, PAGE + 1, whole.len - PAGE, whole.len - 1};
    for (size_t i = 0; i < ARRAY_LEN(lengths); i++) {
        disk_write(site.path, FILE_NAME, bytes_slice(whole, 0, lengths[i]));
        assert_left_alone(&first, "the file is damaged");
    }
    /* The magic, the page size, the format version, the schema's page, and a page of the table. */
    const size_t places[] = {0, 16, 60, 100, 5 * (size_t)PAGE};
    for (size_t i = 0; i < ARRAY_LEN(places); i++) {
        uint8_t *copy = arena_dup(test_arena(), whole.data, whole.len);
        memset(copy + places[i], 0xEE, 4);
        disk_write(site.path, FILE_NAME, (struct bytes){copy, whole.len});
        assert_left_alone(&first, "the file is damaged");
    }
    disk_write(site.path, FILE_NAME, whole);
    open_as(&first);
    assert_int_equal(ask("SELECT count(*) FROM pets"), 20);
}

TEST(a_log_without_its_database_is_left_alone)
{
    fill(1);
    crash();
    REQUIRE(unlink(path_of(FILE_NAME)) == 0);
    assert_left_alone(&first, "it is missing, but its log " FILE_NAME "-wal is there");
}

TEST(a_creation_that_fails_leaves_nothing_in_the_way)
{
    disk_set_fault(DISK_FULL, 1);
    assert_left_alone(&first, "the disk is full");
    disk_set_fault(DISK_SOUND, 0);
    disk_write(site.path, FILE_NAME ".new", bytes_of_text("left by a kill"));
    fill(1);
    assert_int_equal(access(path_of(FILE_NAME ".new"), F_OK), -1);
}

static void assert_commit_fails(const char *part)
{
    struct error error;
    add_pet(site.store, 7);
    add_pet(site.store, 7);
    REQUIRE(!store_commit(site.store, &error));
    assert_contains(error.text, part);
    assert_int_equal(ask("SELECT count(*) FROM pets"), 1);
}

TEST(a_full_or_failing_disk_is_named_and_work_goes_on_afterwards)
{
    fill(1);
    disk_set_fault(DISK_FULL, 3);
    assert_commit_fails(path_of(FILE_NAME ": the disk is full"));
    crash();
    disk_set_fault(DISK_SOUND, 0);
    open_as(&first);
    disk_set_fault(DISK_FLUSH_FAILS, 0);
    assert_commit_fails("disk I/O error");
    disk_set_fault(DISK_SOUND, 0);
    /* Here the statement fails, and not the commit. */
    REQUIRE(ask("PRAGMA max_page_count = 1") > 0);
    assert_commit_fails("the disk is full");
    REQUIRE(ask("PRAGMA max_page_count = 1000") > 0);
    add_pet(site.store, 2);
    REQUIRE(store_commit(site.store, NULL));
    crash();
    open_as(&first);
    assert_int_equal(ask("SELECT sum(age) FROM pets"), 3);
}

TEST(the_systems_own_cause_is_passed_on)
{
    struct rlimit limit;
    struct error error;
    fill(1);
    add_pet(site.store, 2);
    REQUIRE(getrlimit(RLIMIT_FSIZE, &limit) == 0 && signal(SIGXFSZ, SIG_IGN) != SIG_ERR);
    REQUIRE(setrlimit(RLIMIT_FSIZE, &(struct rlimit){PAGE, limit.rlim_max}) == 0);
    const bool committed = store_commit(site.store, &error);
    REQUIRE(setrlimit(RLIMIT_FSIZE, &limit) == 0 && !committed);
    assert_contains(error.text, "File too large");
}

RUN_TESTS(IN_FOLDER(a_new_folder_and_its_files_are_private_and_every_commit_is_flushed),
          IN_FOLDER(a_path_that_cannot_be_a_folder_is_named),
          IN_FOLDER(one_process_holds_a_folder_and_a_kill_frees_it),
          IN_FOLDER(values_come_back_as_they_went_in_also_without_a_folder),
          IN_FOLDER(the_first_failure_stops_the_transaction_and_is_the_one_reported),
          IN_FOLDER(an_older_format_is_migrated_whole_or_not_at_all),
          IN_FOLDER(a_newer_format_is_left_alone_even_if_only_the_log_shows_it),
          IN_FOLDER(a_foreign_file_is_left_alone), IN_FOLDER(a_damaged_file_is_left_alone),
          IN_FOLDER(a_log_without_its_database_is_left_alone),
          IN_FOLDER(a_creation_that_fails_leaves_nothing_in_the_way),
          IN_FOLDER(a_full_or_failing_disk_is_named_and_work_goes_on_afterwards),
          IN_FOLDER(the_systems_own_cause_is_passed_on))
