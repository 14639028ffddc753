package main

import (
	"cmp"
	"context"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/text/textfile"
)

// callTimeout bounds the wait for a server that takes a call and says nothing.
const callTimeout = 10 * time.Minute

// addConnectFlags adds the flags by which a command finds the running server.
func addConnectFlags(cmd *cobra.Command) *cobra.Command {
	flags := cmd.PersistentFlags()
	flags.String("dir", "", "folder of the server on this machine (default: as for serve) [$GLEANER_DIR]")
	flags.String("token-file", "", "from another machine: file with an operator's token [$GLEANER_TOKEN_FILE, or the token itself in $GLEANER_TOKEN]")
	flags.String("server", "", "from another machine: the server's cluster port, as host or host:port; several with commas [$GLEANER_SERVER]")
	return cmd
}

// serverLocation is what the flags say of the server.
type serverLocation struct {
	// token is the operator's, or nil if only server was given.
	token  *identity.Token
	server string
	// unreachable, if not nil, explains any failure to connect.
	unreachable error
}

// locate finds the server from flags and variables. With --dir, variables that
// name another machine are ignored.
func locate(cmd *cobra.Command) (where serverLocation, err error) {
	flag := func(name string) string { return cmd.Flag(name).Value.String() }
	tokenFile, text := flag("token-file"), ""
	where.server = flag("server")
	if flag("dir") == "" {
		where.server, tokenFile, text = setting(cmd, "server"), setting(cmd, "token-file"), os.Getenv("GLEANER_TOKEN")
	}
	where.server = strings.Join(wire.ParseServers(where.server), ",")
	switch {
	case tokenFile != "":
		if text, err = textfile.Read(tokenFile, 64*core.KiB); err != nil {
			return where, err
		}
	case text != "":
	case where.server != "":
		return where, nil
	default:
		dir := cmp.Or(setting(cmd, "dir"), conf.DefaultDir())
		running, err := api.ReadRunning(dir)
		if err != nil {
			return where, err
		}
		text, where.unreachable = running.Token, api.NotRunning(dir)
	}
	token, err := identity.ParseToken(text)
	if err == nil && token.Kind != identity.Operator {
		err = fault.New(fault.Invalid, "this is a join token; `gleaner token --operator` prints an operator's")
	}
	where.token = &token
	if where.server != "" {
		token.Addrs = wire.ParseServers(where.server)
	}
	return where, err
}

func connect(cmd *cobra.Command) (*api.Client, error) {
	where, err := locate(cmd)
	if err != nil {
		return nil, err
	}
	if where.token == nil {
		return nil, fault.New(fault.Invalid, "--server needs a credential: put the output of `gleaner token --operator` in $GLEANER_TOKEN, or in a file named by --token-file")
	}
	return api.NewClient(*where.token, where.unreachable), nil
}

// call makes one request of the running server.
func call[Request, Reply any](cmd *cobra.Command, route api.Route[Request, Reply], request Request) (reply Reply, err error) {
	client, err := connect(cmd)
	if err != nil {
		return reply, err
	}
	ctx, cancel := context.WithTimeoutCause(cmd.Context(), callTimeout, fault.New(fault.Unavailable, "the server did not answer in %s", callTimeout))
	defer cancel()
	return route.Call(ctx, client, request)
}
