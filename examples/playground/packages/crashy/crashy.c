#include <stddef.h>

static int first_letter(const char *name) {
    return name[0];
}

/* Node calls this when it loads the addon. */
void *napi_register_module_v1(void *env, void *exports) {
    (void)env;
    return first_letter(NULL) ? exports : NULL;
}
