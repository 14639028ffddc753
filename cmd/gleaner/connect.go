package main

import (
	"cmp"
	"context"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/api"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/identity"
	"github.com/gleaner-grid/gleaner/internal/textfile"
)

// callTimeout bounds the wait for a server that takes a call and says nothing.
const callTimeout = 10 * time.Minute

// addConnectFlags adds the flags by which a command finds the running server.
func addConnectFlags(cmd *cobra.Command) *cobra.Command {
	flags := cmd.PersistentFlags()
	flags.String("dir", "", "folder of the server on this machine (default: as for serve) [$GLEANER_DIR]")
	flags.String("token-file", "", "from another machine: file with an operator's token [$GLEANER_TOKEN_FILE, or the token itself in $GLEANER_TOKEN]")
	flags.String("server", "", "from another machine: the cluster port as host:port, if not the one in the token [$GLEANER_SERVER]")
	return cmd
}

func connect(cmd *cobra.Command) (*api.Client, error) {
	flag := func(name string) string { return cmd.Flag(name).Value.String() }
	server, tokenFile, text := flag("server"), flag("token-file"), ""
	if flag("dir") == "" {
		server, tokenFile = cmp.Or(server, os.Getenv("GLEANER_SERVER")), cmp.Or(tokenFile, os.Getenv("GLEANER_TOKEN_FILE"))
		text = os.Getenv("GLEANER_TOKEN")
	}
	var unreachable error
	switch {
	case tokenFile != "":
		var err error
		if text, err = textfile.Read(tokenFile, 64*core.KiB); err != nil {
			return nil, err
		}
	case text != "":
	case server != "":
		return nil, fault.New(fault.Invalid, "--server needs a credential: put the output of `gleaner token --operator` in $GLEANER_TOKEN, or in a file named by --token-file")
	default:
		dir := cmp.Or(flag("dir"), os.Getenv("GLEANER_DIR"), conf.DefaultDir())
		running, err := api.ReadRunning(dir)
		if err != nil {
			return nil, err
		}
		text, unreachable = running.Token, api.NotRunning(dir)
	}
	token, err := identity.ParseToken(text)
	if err != nil {
		return nil, err
	}
	if token.Kind != identity.Operator {
		return nil, fault.New(fault.Invalid, "this is a join token; `gleaner token --operator` prints an operator's")
	}
	if server != "" {
		token.Addrs = []string{server}
	}
	return api.NewClient(token, unreachable), nil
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
