package main

import (
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/api"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/internal/units"
)

func newToken() *cobra.Command {
	var request api.TokenRequest
	var life string
	cmd := &cobra.Command{
		Use:   "token",
		Short: "Print a token with which desktops join",
		Long:  "Print a join token. It carries the server's address and identity, and admits any\nnumber of benefactors until it expires.",
		Args:  cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			duration, err := units.ParseDuration(life)
			if err != nil {
				return fault.Wrap(fault.Invalid, err, "--expires")
			}
			request.Seconds = int64(duration / time.Second)
			reply, err := call(cmd, api.MakeToken, request)
			if err != nil {
				return err
			}
			fmt.Fprintln(cmd.OutOrStdout(), reply.Token)
			if isTerminal(os.Stdout) {
				explainToken(cmd, reply)
			}
			return nil
		}),
	}
	cmd.Flags().StringVar(&life, "expires", "7d", "how long the token admits benefactors")
	cmd.Flags().BoolVar(&request.Operator, "operator", false, "print the operator's token instead, which runs commands from another machine and does not expire")
	return addConnectFlags(cmd)
}

func explainToken(cmd *cobra.Command, reply api.TokenReply) {
	if !reply.Expires.IsZero() {
		cmd.PrintErrf("\nUntil %s, on each desktop:\n  gleaner donate ~/gleaner-donated --space 100GB --join TOKEN\n", reply.Expires.Local().Format(time.DateTime))
	}
	if reply.LoopbackOnly {
		cmd.PrintErrln("It works only on this machine. For others, serve with --cluster :2813.")
	}
}
