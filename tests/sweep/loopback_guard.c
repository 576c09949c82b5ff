/* Preloaded into every process of a run. Logs to $GUARD_LOG, and refuses, any use of an address beyond loopback. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static void note(const char *verdict, const char *call, const char *what) {
    int log = open(getenv("GUARD_LOG"), O_WRONLY | O_APPEND | O_CREAT, 0600);
    dprintf(log, "%s %s %s %s\n", verdict, program_invocation_short_name, call, what);
    close(log);
}

static int refused(const char *call, const struct sockaddr *address) {
    char text[INET6_ADDRSTRLEN];
    if (address && address->sa_family == AF_INET)
        inet_ntop(AF_INET, &((const struct sockaddr_in *)address)->sin_addr, text, sizeof text);
    else if (address && address->sa_family == AF_INET6)
        inet_ntop(AF_INET6, &((const struct sockaddr_in6 *)address)->sin6_addr, text, sizeof text);
    else
        return 0;
    int beyond = strncmp(text, "127.", 4) && strncmp(text, "::ffff:127.", 11) && strcmp(text, "::1");
    note(beyond ? "beyond" : "loopback", call, text);
    errno = beyond ? ENETUNREACH : errno;
    return beyond;
}

int listen(int socket, int backlog) {
    struct sockaddr_storage address;
    socklen_t size = sizeof address;
    getsockname(socket, (struct sockaddr *)&address, &size);
    return refused("listen", (struct sockaddr *)&address) ? -1 : REAL(listen)(socket, backlog);
}

int connect(int socket, const struct sockaddr *address, socklen_t size) {
    return refused("connect", address) ? -1 : REAL(connect)(socket, address, size);
}

ssize_t sendto(int socket, const void *data, size_t length, int flags, const struct sockaddr *address, socklen_t size) {
    return refused("sendto", address) ? -1 : REAL(sendto)(socket, data, length, flags, address, size);
}

ssize_t sendmsg(int socket, const struct msghdr *message, int flags) {
    return refused("sendmsg", message->msg_name) ? -1 : REAL(sendmsg)(socket, message, flags);
}

/* The resolver's own sockets cannot be seen from here, so the lookup of a name counts as a connection. */
int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints, struct addrinfo **found) {
    if (name && strcmp(name, "localhost") && !strchr(name, ':') && inet_addr(name) == INADDR_NONE) {
        note("beyond", "getaddrinfo", name);
        return EAI_NONAME;
    }
    return REAL(getaddrinfo)(name, service, hints, found);
}
