// The header as a C++ program uses it: with smart pointers, threads and a static destructor.

#include <tersecast.h>

#include <cstdlib>
#include <future>
#include <iostream>
#include <memory>
#include <stdexcept>
#include <string>
#include <type_traits>

namespace
{

// A later library may return values that this header does not list. That is defined only for an
// enum with a fixed type.
static_assert(std::is_same<std::underlying_type<tersecast_status_t>::type, int32_t>::value, "");
static_assert(std::is_same<std::underlying_type<tersecast_event_kind_t>::type, int32_t>::value, "");

constexpr int64_t patience_ms = 60000;

struct Free {
    void operator()(tersecast_builder_t *handle) const { tersecast_builder_free(handle); }
    void operator()(tersecast_channel_t *handle) const { tersecast_channel_free(handle); }
    void operator()(tersecast_event_t *handle) const { tersecast_event_free(handle); }
    void operator()(tersecast_memory_group_t *handle) const { tersecast_memory_group_free(handle); }
    void operator()(tersecast_node_t *handle) const { tersecast_node_free(handle); }
};

template <typename T> using Owned = std::unique_ptr<T, Free>;

void ok(tersecast_status_t status)
{
    if (status != TERSECAST_OK) {
        throw std::runtime_error(tersecast_last_error());
    }
}

// Calls a function whose last argument is the place for a handle.
template <typename T, typename Function, typename... Arguments>
Owned<T> make(Function function, Arguments... arguments)
{
    T *handle = nullptr;
    ok(function(arguments..., &handle));
    return Owned<T>(handle);
}

void expect(const std::string &text, const std::string &expected)
{
    if (text != expected) {
        std::cerr << "got \"" << text << "\", not \"" << expected << "\"\n";
        std::abort();
    }
}

struct Station {
    Owned<tersecast_node_t> node;
    Owned<tersecast_channel_t> channel;

    void start(const tersecast_memory_group_t *group, const char *name)
    {
        auto builder = make<tersecast_builder_t>(tersecast_builder_new);
        ok(tersecast_builder_set(builder.get(), "name", name));
        ok(tersecast_builder_in_memory(builder.get(), group));
        node = make<tersecast_node_t>(tersecast_builder_start, builder.get());
        channel = make<tersecast_channel_t>(tersecast_node_join, node.get(), "#bridge", 0U);
    }

    Owned<tersecast_event_t> next(tersecast_event_kind_t kind) const
    {
        for (;;) {
            auto event =
                make<tersecast_event_t>(tersecast_channel_recv, channel.get(), patience_ms);
            if (tersecast_event_kind(event.get()) == kind) {
                return event;
            }
        }
    }
};

std::string payload_of(const Owned<tersecast_event_t> &event)
{
    size_t length = 0;
    const void *bytes = tersecast_event_payload(event.get(), &length);
    return {static_cast<const char *>(bytes), length};
}

// This is destroyed after `main` has returned, when the thread's own variables have gone.
struct AtExit {
    Station station;

    ~AtExit()
    {
        tersecast_node_close(station.node.get(), -2);
        expect(std::string(tersecast_last_error(), 18), "`timeout_ms` is -2");
    }
} at_exit;

void converse()
{
    auto group = make<tersecast_memory_group_t>(tersecast_memory_group_new);
    Station &helm = at_exit.station;
    Station watch;
    helm.start(group.get(), "helm");
    watch.start(group.get(), "watch");

    auto joined = helm.next(TERSECAST_EVENT_JOINED);
    const uint64_t to = tersecast_member_id(tersecast_event_member(joined.get()));
    auto echoing = std::async(std::launch::async, [&watch] {
        auto request = watch.next(TERSECAST_EVENT_REQUEST);
        const std::string echo = payload_of(request) + "!";
        ok(tersecast_channel_reply(watch.channel.get(), request.get(), echo.data(), echo.size(),
                                   TERSECAST_FOREVER, nullptr));
    });

    const std::string question("a\0b", 3);
    auto reply = make<tersecast_event_t>(tersecast_channel_request, helm.channel.get(), to,
                                         question.data(), question.size(), patience_ms);
    echoing.get();
    expect(payload_of(reply), question + "!");

    std::string cause;
    try {
        make<tersecast_channel_t>(tersecast_node_join, helm.node.get(), nullptr, 0U);
    } catch (const std::runtime_error &error) {
        cause = error.what();
    }
    expect(cause, "`name` is NULL");
}

} // namespace

int main()
{
    try {
        converse();
    } catch (const std::exception &error) {
        std::cerr << error.what() << '\n';
        return EXIT_FAILURE;
    }
    std::cout << "the test in C++ passed\n";
    return EXIT_SUCCESS;
}
