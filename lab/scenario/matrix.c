#include "lab/scenario/matrix.h"

enum {
    MOST_CHOICES = 3
};

/* A choice is what it sets in a scenario's "device". The first of an axis is the default. */
static const struct axis {
    size_t count;
    struct choice {
        const char *label;
        const char *settings;
    } choices[MOST_CHOICES];
} axes[] = {
    {2, {{"ipae", "{\"ipa\": \"ipae\"}"}, {"ipad", "{\"ipa\": \"ipad\"}"}}},
    {2,
     {{"https", "{\"transport\": \"https\"}"},
      {"coaps", "{\"transport\": \"coaps\", \"binding\": \"asn1\"}"}}},
    {3,
     {{"asn1", "{\"binding\": \"asn1\"}"},
      {"json", "{\"binding\": \"json\"}"},
      {"compact", "{\"binding\": \"asn1\", \"download\": {\"capabilities\": [\"minimizeEsipaBytes\"]}}"}}},
    {2,
     {{"P-256", "{\"card\": {\"curves\": [\"P-256\"]}}"},
      {"brainpoolP256r1", "{\"card\": {\"curves\": [\"brainpoolP256r1\"]}}"}}},
};

size_t matrix_size(void)
{
    size_t size = 1;
    for (size_t i = 0; i < ARRAY_LEN(axes); i++)
        size *= axes[i].count;
    return size;
}

/* Adds the settings that `target` lacks. False if it has another value for one of them. */
static bool merge(json_t *target, json_t *settings)
{
    const char *key = NULL;
    json_t *value = NULL;
    json_object_foreach (settings, key, value) {
        json_t *stated = json_object_get(target, key);
        if (!stated)
            document_set(target, key, json_incref(value));
        else if (json_is_object(value) ? !merge(stated, value) : !json_equal(stated, value))
            return false;
    }
    return true;
}

static bool fits(const struct choice *choice, json_t *device)
{
    json_t *settings = mem_required(json_loads(choice->settings, 0, NULL));
    const bool merged = merge(device, settings);
    json_decref(settings);
    return merged;
}

/* A scenario that states a value of its own, which no choice has, keeps it as the axis's first choice. */
static bool choose(const struct axis *axis, size_t index, json_t *device, struct buf *label)
{
    bool any_fits = false;
    for (size_t i = 0; i < axis->count; i++) {
        json_t *trial = mem_required(json_deep_copy(device));
        any_fits = any_fits || fits(&axis->choices[i], trial);
        json_decref(trial);
    }
    buf_printf(label, "%s%s", label->len ? " " : "", any_fits ? axis->choices[index].label : "own");
    return any_fits ? fits(&axis->choices[index], device) : index == 0;
}

bool matrix_variant(const struct document *scenario, size_t index, struct document *variant,
                    struct buf *label)
{
    json_t *root = mem_required(json_deep_copy(scenario->root));
    if (!json_object_get(root, "device"))
        document_set(root, "device", json_object());
    size_t stride = matrix_size();
    for (const struct axis *axis = axes; axis < axes + ARRAY_LEN(axes); axis++) {
        stride /= axis->count;
        if (!choose(axis, index / stride % axis->count, json_object_get(root, "device"), label)) {
            json_decref(root);
            return false;
        }
    }
    *variant = (struct document){.name = mem_strdup(scenario->name), .root = root};
    buf_add(&variant->text, buf_bytes(&scenario->text));
    return true;
}
