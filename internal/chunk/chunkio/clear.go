package chunkio

import (
	"net"
	"net/http"
	"net/netip"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Clear says how far the chunks of a client's own transfer may travel without
// TLS. All other chunks always use it. The values cross the network.
//
// Each process begins with TLS, and leaves it out only after the benefactor has
// offered that. So one that offers nothing, as older ones do, never meets a
// request in clear.
type Clear string

// The distances. One that is not known is taken for ClearNowhere.
const (
	ClearNowhere   Clear = "nowhere"
	ClearInMachine Clear = "machine"
	ClearAnywhere  Clear = "anywhere"
)

// Guard tells the callers that may send requests without TLS so, in a header,
// and refuses such requests from the rest.
func (c Clear) Guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if c == ClearAnywhere || c == ClearInMachine && isFromThisMachine(r) {
			w.Header().Set(clearHeader, string(c))
		} else if r.TLS == nil {
			writeFault(w, fault.New(fault.Unauthenticated, "this store moves chunks only over TLS"))
			return
		}
		next.ServeHTTP(w, r)
	})
}

func isFromThisMachine(r *http.Request) bool {
	local, known := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	remote := hostOf(r.RemoteAddr)
	return remote.IsLoopback() || known && remote.IsValid() && remote == hostOf(local.String())
}

// isOnThisMachine is false for a host that is given by name, since a name may
// lead elsewhere at the next connection.
func isOnThisMachine(addr string) bool {
	host := hostOf(addr).Unmap()
	if host.IsLoopback() {
		return true
	}
	own, _ := net.InterfaceAddrs() // with none, TLS is used
	return slices.ContainsFunc(own, func(a net.Addr) bool {
		prefix, err := netip.ParsePrefix(a.String())
		return err == nil && prefix.Addr().Unmap() == host
	})
}

// offer is the Clear that a benefactor last sent over TLS, at one address. taken
// is true if it applies to this process.
type offer struct {
	addr  string
	clear Clear
	taken bool
}

func (c *Client) lastOffer(node core.NodeID) offer {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.offers[node]
}

func (c *Client) mayGoClear(h core.Holder) bool {
	last := c.lastOffer(h.Node)
	return last.taken && last.addr == h.Addr
}

// noteOffer lets a reply in clear withdraw an offer, but not make or widen one.
// Both ends must find that they share a machine, since a forwarded port can
// make it seem so to either.
func (c *Client) noteOffer(h core.Holder, reply *http.Response) {
	now, last := offer{addr: h.Addr, clear: Clear(reply.Header.Get(clearHeader))}, c.lastOffer(h.Node)
	switch {
	case now.addr == last.addr && now.clear == last.clear:
		return
	case reply.TLS == nil:
		now = offer{}
	default:
		now.taken = now.clear == ClearAnywhere || now.clear == ClearInMachine && isOnThisMachine(h.Addr)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.offers[h.Node] = now
}
