package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
)

// Dial returns a gRPC client on one connection to the server.
// It does not reconnect: whatever was under way is
// lost with the connection, so its owner starts afresh.
func Dial(ctx context.Context, addrs []string, config *tls.Config) (*Conn, error) {
	conn, err := DialTLS(ctx, addrs, config, "h2")
	if err != nil {
		return nil, err
	}
	once := make(chan net.Conn, 1)
	once <- conn
	close(once)
	client, err := grpc.NewClient("passthrough:///server",
		grpc.WithTransportCredentials(insecure.NewCredentials()), // the connection is TLS already
		grpc.WithIdleTimeout(0), grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: PingAfter}),
		// A fixed window spares every message the probe that would size it.
		grpc.WithStaticStreamWindowSize(Window), grpc.WithStaticConnWindowSize(Window),
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if conn, ok := <-once; ok {
				return conn, nil
			}
			return nil, errors.New("the connection was lost")
		}))
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return &Conn{client, conn}, nil
}

// PingAfter is the silence after which a server is asked whether it is still there.
const PingAfter = 30 * time.Second

// Window is gRPC's flow-control window at both ends.
const Window = 1 << 20

// Conn is a gRPC client and the one connection under it.
type Conn struct {
	*grpc.ClientConn
	socket *tls.Conn
}

// Local returns the address by which this machine reaches the server.
func (c *Conn) Local() netip.Addr {
	return c.socket.LocalAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
}

// Close ends every call.
func (c *Conn) Close() {
	_ = c.ClientConn.Close()
	_ = c.socket.Close() // gRPC has not taken it if no call was made
}
