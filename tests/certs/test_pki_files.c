#include <dirent.h>
#include <ftw.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/certs/fixtures.h"

#define OTHER_EID "89010000000000000000000000000001"

static const char *const stems[CERTS_ROLE_COUNT] = {
    "ci", "eum", "euicc", "eim-sign", "eim-tls", "smdp-auth", "smdp-pb", "smdp-tls", "smds-auth", "smds-tls"};

struct scene {
    char *root;
    const char *folder; /* inside it, not yet made */
    struct certs_pki *pki;
};

static int set_up(void **state)
{
    const char *temporary = getenv("TMPDIR");
    struct scene *scene = ARENA_NEW(test_arena(), struct scene);
    scene->root = arena_printf(test_arena(), "%s/eimlab-certs-XXXXXX", temporary ? temporary : "/tmp");
    REQUIRE(mkdtemp(scene->root));
    scene->folder = arena_printf(test_arena(), "%s/pki", scene->root);
    scene->pki = seeded_pki(CERTS_P256, 1);
    *state = scene;
    return 0;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status, (void)type, (void)place;
    return remove(path);
}

static int tear_down(void **state)
{
    struct scene *scene = *state;
    certs_pki_free(scene->pki);
    return nftw(scene->root, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

static const char *path_of(const struct scene *scene, const char *stem, const char *ending)
{
    return arena_printf(test_arena(), "%s/%s.%s", scene->folder, stem, ending);
}

static size_t entries_in(const char *folder)
{
    DIR *listing = opendir(folder);
    REQUIRE(listing);
    size_t count = 0;
    while (readdir(listing))
        count++;
    (void)closedir(listing);
    return count - 2;
}

static void put_identity(const struct scene *scene, enum certs_role role, struct certs_identity identity)
{
    struct buf pem = {0};
    certs_key_put_pem(&pem, &identity.key);
    assert_accepted(file_write(path_of(scene, stems[role], "key"), buf_bytes(&pem), 0600, &error));
    assert_accepted(file_write(path_of(scene, stems[role], "pem"), identity.certificate, 0644, &error));
    buf_free(&pem);
}

static struct certs_pki *load(const struct scene *scene)
{
    struct certs_pki *pki;
    assert_accepted(pki = certs_pki_load(scene->folder, &error));
    return pki;
}

TEST(a_saved_pki_comes_back_whole)
{
    const struct scene *scene = *state;
    const mode_t mask = umask(0);
    assert_accepted(certs_pki_save(scene->pki, scene->folder, &error));
    (void)umask(mask);
    assert_int_equal(entries_in(scene->folder), 20);
    struct certs_pki *loaded = load(scene);
    for (enum certs_role role = 0; role < CERTS_ROLE_COUNT; role++) {
        struct stat status;
        REQUIRE(stat(path_of(scene, stems[role], "key"), &status) == 0);
        assert_int_equal(status.st_mode & 0777, 0600);
        assert_bytes(certs_pki_certificate(loaded, role), certs_pki_certificate(scene->pki, role));
        assert_memory_equal(identity_of(loaded, role).key.scalar, identity_of(scene->pki, role).key.scalar,
                            CERTS_SCALAR_LEN);
    }
    const struct certs_euicc card = issue_card(loaded, OTHER_EID);
    assert_card_validates(scene->pki, &card, OTHER_EID);
    assert_memory_equal(card.key.scalar, issue_card(scene->pki, OTHER_EID).key.scalar, CERTS_SCALAR_LEN);
    certs_pki_free(loaded);
}

TEST(nothing_is_written_over)
{
    const struct scene *scene = *state;
    const char *last = path_of(scene, "eim-tls", "key");
    REQUIRE(mkdir(scene->folder, 0700) == 0);
    assert_accepted(file_write(last, bytes_of_text("mine"), 0600, &error));
    assert_refused(certs_pki_save(scene->pki, scene->folder, &error), "eim-tls.key already exists");
    assert_int_equal(entries_in(scene->folder), 1);
    struct buf content = {0};
    assert_accepted(file_read(last, 100, &content, &error));
    assert_string_equal(buf_text(&content), "mine");
    buf_free(&content);
    assert_refused(certs_pki_save(scene->pki, last, &error), "not a folder");

    REQUIRE(unlink(last) == 0 && symlink("nowhere", last) == 0);
    assert_refused(certs_pki_save(scene->pki, scene->folder, &error), "eim-tls.key already exists");
    assert_int_equal(entries_in(scene->folder), 1);
}

/* The limit lets ci.pem and ci.key through, and stops eum.pem. */
TEST(a_failed_write_leaves_nothing)
{
    const struct scene *scene = *state;
    struct rlimit usual;
    struct error failure;
    REQUIRE(getrlimit(RLIMIT_FSIZE, &usual) == 0 && signal(SIGXFSZ, SIG_IGN) != SIG_ERR);
    REQUIRE(setrlimit(RLIMIT_FSIZE, &(struct rlimit){800, usual.rlim_max}) == 0);
    const bool saved = certs_pki_save(scene->pki, scene->folder, &failure);
    REQUIRE(setrlimit(RLIMIT_FSIZE, &usual) == 0);
    REQUIRE(!saved);
    assert_contains(failure.text, "eum.pem: File too large");
    assert_refused(certs_pki_save(scene->pki, path_of(scene, "no", "parent"), &error), "No such file");
    assert_int_equal(entries_in(scene->root), 0);
}

TEST(without_the_ci_key_only_the_eums_cards_are_issued)
{
    const struct scene *scene = *state;
    assert_accepted(certs_pki_save(scene->pki, scene->folder, &error));
    REQUIRE(unlink(path_of(scene, "ci", "key")) == 0);
    struct certs_pki *pki = load(scene);
    assert_null(certs_pki_key(pki, CERTS_CI));
    struct certs_euicc card = issue_card(pki, "89049032123451234512345678901234");
    assert_card_validates(pki, &card, "89049032123451234512345678901234");
    assert_refused(certs_pki_issue_euicc(pki, hex(OTHER_EID).data, test_arena(), &card, &error),
                   "IIN 89010000 cannot be issued without the CI's key");
    struct certs_identity server;
    const struct certs_names names = {(const char *const[]){"a.test"}, 1};
    assert_refused(certs_pki_issue_tls(pki, names, TEN_YEARS, test_arena(), &server, &error),
                   "without the CI's key");
    assert_accepted(certs_pki_save(pki, scene->root, &error));
    assert_int_equal(entries_in(scene->root), 19 + 1);
    certs_pki_free(pki);
}

TEST(a_server_that_the_folder_lacks_is_issued_with_a_lasting_key)
{
    const struct scene *scene = *state;
    assert_accepted(certs_pki_save(scene->pki, scene->folder, &error));
    REQUIRE(unlink(path_of(scene, "smdp-pb", "pem")) == 0);
    assert_refused(certs_pki_load(scene->folder, &error), "smdp-pb.pem: No such file");
    REQUIRE(unlink(path_of(scene, "smdp-pb", "key")) == 0);
    struct certs_pki *first = load(scene);
    struct certs_pki *second = load(scene);
    const struct bytes ci = certs_pki_certificate(scene->pki, CERTS_CI);
    const struct certs_server_check check = {CERTS_FOR_BINDING, &ci, 1, START_2026};
    struct certs_server server;
    assert_accepted(certs_server_validate(test_arena(), certs_pki_certificate(first, CERTS_DP_PB), check,
                                          &server, &error) == CERTS_SERVER_VALID);
    REQUIRE(certs_public_key_equal(&server.key, &certs_pki_key(second, CERTS_DP_PB)->public_key));
    certs_pki_free(first);
    certs_pki_free(second);
    REQUIRE(unlink(path_of(scene, "ci", "key")) == 0);
    assert_refused(certs_pki_load(scene->folder, &error), "smdp-pb.pem: No such file");
}

TEST(files_that_do_not_belong_together_are_named)
{
    const struct scene *scene = *state;
    assert_refused(certs_pki_load(scene->folder, &error), "pki: No such file");
    assert_refused(certs_pki_load(scene->root, &error), "ci.pem: No such file");
    assert_accepted(certs_pki_save(scene->pki, scene->folder, &error));
    struct certs_pki *other = seeded_pki(CERTS_P256, 2);
    for (enum certs_role role = 0; role < CERTS_ROLE_COUNT; role++) {
        const struct certs_identity own = identity_of(scene->pki, role);
        const struct certs_identity foreign = identity_of(other, role);
        const char *key = path_of(scene, stems[role], "key");
        put_identity(scene, role, (struct certs_identity){own.certificate, foreign.key});
        assert_refused(certs_pki_load(scene->folder, &error),
                       arena_printf(test_arena(), "%s: the private key does not belong", key));
        put_identity(scene, role, foreign);
        assert_refused(certs_pki_load(scene->folder, &error),
                       path_of(scene, role == CERTS_CI ? "eum" : stems[role], "pem"));
        put_identity(scene, role, own);
        assert_accepted(file_write(key, bytes_of_text("damaged"), 0600, &error));
        assert_refused(certs_pki_load(scene->folder, &error),
                       arena_printf(test_arena(), "%s: expected a PRIVATE KEY", key));
        put_identity(scene, role, own);
    }
    certs_pki_free(other);
    certs_pki_free(load(scene));
}

TEST(the_sgp26_eum_and_card_can_take_the_place_of_ours)
{
    const struct scene *scene = *state;
    const struct certs_identity ci = sgp26("CI", CERTS_P256);
    const struct certs_identity euicc = sgp26("EUICC", CERTS_P256);
    struct certs_pki *pki;
    assert_accepted(pki =
                        certs_pki_new(&(struct certs_pki_options){.validity = TEN_YEARS, .ci = &ci}, &error));
    assert_accepted(certs_pki_save(pki, scene->folder, &error));
    certs_pki_free(pki);
    put_identity(scene, CERTS_EUM, sgp26("EUM", CERTS_P256));
    put_identity(scene, CERTS_EUICC, euicc);
    pki = load(scene);
    assert_bytes(issue_card(pki, "89049032123451234512345678901235").certificate, euicc.certificate);
    const struct certs_euicc card = issue_card(pki, CERTS_DEFAULT_EID);
    assert_bytes(card.eum_certificate, certs_pki_certificate(pki, CERTS_EUM));
    assert_card_validates(pki, &card, CERTS_DEFAULT_EID);
    certs_pki_free(pki);
}

#define IN_FOLDER(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

RUN_TESTS(IN_FOLDER(a_saved_pki_comes_back_whole), IN_FOLDER(nothing_is_written_over),
          IN_FOLDER(a_failed_write_leaves_nothing),
          IN_FOLDER(without_the_ci_key_only_the_eums_cards_are_issued),
          IN_FOLDER(a_server_that_the_folder_lacks_is_issued_with_a_lasting_key),
          IN_FOLDER(files_that_do_not_belong_together_are_named),
          IN_FOLDER(the_sgp26_eum_and_card_can_take_the_place_of_ours))
