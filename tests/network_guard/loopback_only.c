/* The native half of loopback_only.py, for LD_PRELOAD. */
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

static int refused(const char *call, const char *host) {
    const char *record = getenv("SHOAL_TEST_NETWORK_RECORD");
    if (!record || !*record) return 0;
    int file = open(record, O_WRONLY | O_APPEND | O_CREAT, 0600);
    dprintf(file, "%s: %s %s\n", program_invocation_short_name, call, host);
    close(file);
    errno = EACCES;
    return 1;
}

static int refused_address(const char *call, const struct sockaddr *to) {
    char text[INET6_ADDRSTRLEN];
    if (to && to->sa_family == AF_INET) {
        const struct in_addr *a = &((const struct sockaddr_in *)to)->sin_addr;
        if (ntohl(a->s_addr) >> 24 == 127 || !a->s_addr) return 0;
        return refused(call, inet_ntop(AF_INET, a, text, sizeof text));
    }
    if (to && to->sa_family == AF_INET6) {
        const struct in6_addr *a = &((const struct sockaddr_in6 *)to)->sin6_addr;
        if (IN6_IS_ADDR_LOOPBACK(a) || IN6_IS_ADDR_UNSPECIFIED(a)) return 0;
        if (IN6_IS_ADDR_V4MAPPED(a) && a->s6_addr[12] == 127) return 0;
        return refused(call, inet_ntop(AF_INET6, a, text, sizeof text));
    }
    return 0;
}

/* To send to the unspecified address reaches this machine, but to bind to it opens every interface. */
static int refused_binding(const struct sockaddr *at) {
    if (at && at->sa_family == AF_INET && !((const struct sockaddr_in *)at)->sin_addr.s_addr)
        return refused("bind", "0.0.0.0");
    if (at && at->sa_family == AF_INET6
        && IN6_IS_ADDR_UNSPECIFIED(&((const struct sockaddr_in6 *)at)->sin6_addr))
        return refused("bind", "::");
    return refused_address("bind", at);
}

static int refused_name(const char *call, const char *name) {
    struct in6_addr number;
    if (!name || !strcmp(name, "localhost")) return 0;
    if (inet_pton(AF_INET, name, &number) || inet_pton(AF_INET6, name, &number)) return 0;
    return refused(call, name);
}

int bind(int socket, const struct sockaddr *at, socklen_t size) {
    return refused_binding(at) ? -1 : REAL(bind)(socket, at, size);
}

int connect(int socket, const struct sockaddr *to, socklen_t size) {
    return refused_address("connect", to) ? -1 : REAL(connect)(socket, to, size);
}

ssize_t sendto(int socket, const void *data, size_t count, int flags, const struct sockaddr *to,
               socklen_t size) {
    return refused_address("sendto", to) ? -1 : REAL(sendto)(socket, data, count, flags, to, size);
}

ssize_t sendmsg(int socket, const struct msghdr *message, int flags) {
    if (message->msg_namelen && refused_address("sendmsg", message->msg_name)) return -1;
    return REAL(sendmsg)(socket, message, flags);
}

int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                struct addrinfo **found) {
    if (refused_name("getaddrinfo", name)) return EAI_FAIL;
    return REAL(getaddrinfo)(name, service, hints, found);
}

struct hostent *gethostbyname(const char *name) {
    return refused_name("gethostbyname", name) ? NULL : REAL(gethostbyname)(name);
}
