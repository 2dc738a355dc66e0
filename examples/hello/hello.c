#include <stdio.h>

int main(void) {
    puts("hello from a native build");
    return 0;
}
