#include "euicc/isdr/revocations.h"

#define REFUSE(error, code, ...) (error_format(error, __VA_ARGS__), SGP22_LOAD_CRL_RESPONSE_ERROR_##code)

static const struct stored_serials no_serials;

static const struct stored_revocations *read_all(struct arena *arena, const struct nvm *nvm)
{
    static const struct stored_revocations none;
    const struct stored_revocations *all =
        nvm->revocations ? DER_DECODE(stored_revocations, arena, euicc_blob_bytes(nvm->revocations), NULL)
                         : NULL;
    return all ? all : &none;
}

/* The count if there is none. */
static size_t find_ci(const struct stored_revocations *all, struct bytes ci_key_id)
{
    size_t index = 0;
    while (index < all->count && !bytes_equal(all->items[index].ci_key_id, ci_key_id))
        index++;
    return index;
}

static bool contains(const struct stored_serials *list, struct bytes serial)
{
    for (size_t i = 0; list && i < list->count; i++)
        if (bytes_equal(list->items[i], serial))
            return true;
    return false;
}

static size_t count_revoked(const struct stored_revocations *all)
{
    size_t count = 0;
    for (const struct stored_ci_revocations *ci = all->items; all->count && ci < all->items + all->count;
         ci++) {
        count += ci->serials->count;
        for (size_t i = 0; ci->incoming && i < ci->incoming->count; i++)
            count += !contains(ci->serials, ci->incoming->items[i]);
    }
    return count;
}

bool isdr_is_revoked(const struct nvm *nvm, struct bytes ci_key_id, struct bytes serial)
{
    struct arena arena = {0};
    const struct stored_revocations *all = read_all(&arena, nvm);
    const size_t index = find_ci(all, ci_key_id);
    const bool revoked = index < all->count && (contains(all->items[index].serials, serial) ||
                                                contains(all->items[index].incoming, serial));
    arena_free(&arena);
    return revoked;
}

size_t isdr_revoked_count(const struct nvm *nvm)
{
    struct arena arena = {0};
    const size_t count = count_revoked(read_all(&arena, nvm));
    arena_free(&arena);
    return count;
}

/* `list` may be NULL. It stops once there are too many to keep. */
static const struct stored_serials *unite(struct arena *arena, const struct stored_serials *list,
                                          const struct bytes *more, size_t count)
{
    const size_t former = list ? list->count : 0;
    struct bytes *items = ARENA_ARRAY(arena, struct bytes, former + count);
    struct stored_serials *united =
        ARENA_VALUE(arena, struct stored_serials, .count = former, .items = items);
    for (size_t i = 0; i < former; i++)
        items[i] = list->items[i];
    for (size_t i = 0; i < count && united->count <= EUICC_MAX_REVOKED; i++)
        if (!contains(united, more[i]))
            items[united->count++] = more[i];
    return united;
}

static uint64_t missing_parts(const struct stored_ci_revocations *ci)
{
    return ci->part_count.present
               ? ~ci->parts.value & UINT64_MAX >> (CERTS_CRL_MAX_PARTS - ci->part_count.value)
               : 0;
}

/* A whole CRL replaces the list and a delta adds to it. Until the last part has come, nothing is unrevoked.
 */
static void add_part(struct arena *arena, struct stored_ci_revocations *ci, const struct certs_crl *crl)
{
    if (!bytes_equal(ci->number, crl->number)) {
        if (ci->incoming)
            ci->serials = unite(arena, ci->serials, ci->incoming->items, ci->incoming->count);
        ci->number = crl->number;
        ci->part_count = DER_INT(crl->part_count);
        ci->parts.value = 0;
        ci->incoming = NULL;
    }
    ci->parts = DER_BITS(ci->parts.value | UINT64_C(1) << (crl->part - 1));
    const struct stored_serials *incoming = unite(arena, ci->incoming, crl->serials, crl->serial_count);
    ci->incoming = incoming;
    if (missing_parts(ci) == 0)
        *ci = (struct stored_ci_revocations){
            .ci_key_id = ci->ci_key_id,
            .number = ci->number,
            .complete_number = ci->number,
            .serials = crl->base_number.data ? unite(arena, ci->serials, incoming->items, incoming->count)
                                             : incoming};
}

static int64_t update(struct euicc_transaction *transaction, struct stored_ci_revocations *ci,
                      const struct certs_crl *crl)
{
    struct arena *arena = &transaction->arena;
    struct error *error = &transaction->error;
    const int freshness = certs_crl_compare_numbers(crl->number, ci->number);
    if (freshness < 0)
        return REFUSE(error, FRESHER_CRL_ALREADY_LOADED, "its number is %s in hex, but %s is loaded",
                      text_hex(arena, crl->number), text_hex(arena, ci->number));
    if (freshness == 0 && !ci->part_count.present)
        return 0;
    if (freshness == 0 && ci->part_count.value != crl->part_count)
        return REFUSE(error, INVALID_CRL_FORMAT, "its other parts give another totalPartialCrlNumber");
    if (crl->base_number.data && certs_crl_compare_numbers(crl->base_number, ci->complete_number) > 0)
        return REFUSE(error, BASE_CRL_MISSING, "it is a delta on number %s in hex, which is not loaded",
                      text_hex(arena, crl->base_number));
    add_part(arena, ci, crl);
    return 0;
}

int64_t isdr_take_crl(struct euicc_transaction *transaction, const struct certs_crl *crl, uint64_t *missing)
{
    const struct stored_revocations *former = read_all(&transaction->arena, &transaction->draft);
    const size_t index = find_ci(former, crl->ci_key_id);
    struct stored_ci_revocations *items =
        ARENA_ARRAY(&transaction->arena, struct stored_ci_revocations, former->count + 1);
    for (size_t i = 0; i < former->count; i++)
        items[i] = former->items[i];
    items[former->count] =
        (struct stored_ci_revocations){.ci_key_id = crl->ci_key_id, .serials = &no_serials};
    const struct stored_revocations all = {.count = former->count + (index == former->count), .items = items};

    const int64_t code = update(transaction, &items[index], crl);
    if (code)
        return code;
    if (count_revoked(&all) > EUICC_MAX_REVOKED)
        return REFUSE(&transaction->error, NOT_ENOUGH_MEMORY_SPACE,
                      "the card keeps %d serial numbers at most", EUICC_MAX_REVOKED);
    const struct bytes encoded = EUICC_ENCODE(transaction, stored_revocations, &all);
    if (!encoded.data)
        return SGP22_LOAD_CRL_RESPONSE_ERROR_UNDEFINED_ERROR;
    euicc_blob_assign(&transaction->draft.revocations, encoded);
    *missing = missing_parts(&items[index]);
    return 0;
}
