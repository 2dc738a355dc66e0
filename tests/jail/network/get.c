/* Prints http://HOST/file, with nothing but the C library. */
#include <netdb.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

int main(int count, char **arguments) {
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM}, *found;
    char buffer[4096];
    if (count != 2 || getaddrinfo(arguments[1], "80", &hints, &found)) return 1;
    int stream = socket(found->ai_family, SOCK_STREAM, 0);
    if (connect(stream, found->ai_addr, found->ai_addrlen)) return 1;
    dprintf(stream, "GET /file HTTP/1.0\r\nHost: %s\r\n\r\n", arguments[1]);
    for (ssize_t length; (length = read(stream, buffer, sizeof buffer)) > 0;)
        fwrite(buffer, 1, length, stdout);
    return 0;
}
