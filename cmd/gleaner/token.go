package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

func newToken() *cobra.Command {
	var request api.TokenRequest
	var life string
	cmd := &cobra.Command{
		Use:   "token",
		Short: "Print a token with which desktops join",
		Long:  "Print a join token. It carries the server's address and identity, and admits any\nnumber of benefactors until it expires or is cancelled.",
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
	cmd.Flags().BoolVar(&request.Operator, "operator", false, "print the operator's token instead, which runs commands from another machine and lasts until it is rotated")
	cmd.AddCommand(
		query("list", "List the join tokens that are valid", cobra.NoArgs, api.ListJoinTokens, noRequest, printJoinTokens),
		newTokenCancel(), newTokenRotate(),
	)
	return addConnectFlags(cmd)
}

func newTokenCancel() *cobra.Command {
	var all bool
	cmd := query("cancel ID|TOKEN", "Cancel a join token; desktops that have joined with it stay", cobra.MaximumNArgs(1), api.CancelJoinTokens,
		func(_ *cobra.Command, args []string) (api.CancelRequest, error) {
			if all == (len(args) == 1) {
				return api.CancelRequest{}, fault.New(fault.Invalid, "give a join token, its id from `gleaner token list`, or else --all")
			}
			return api.CancelRequest{Token: strings.Join(args, ""), All: all}, nil
		},
		func(w io.Writer, cancelled api.List[api.JoinToken]) error {
			if len(cancelled.Items) == 0 {
				fmt.Fprintln(w, "No join token was valid.")
			}
			printCancelled(w, cancelled.Items)
			return nil
		})
	cmd.Flags().BoolVar(&all, "all", false, "cancel every join token")
	return cmd
}

func newTokenRotate() *cobra.Command {
	return &cobra.Command{
		Use:   "rotate",
		Short: "Replace the operator's token, and print the new one",
		Long:  "Replace the operator's token, and print the new one. The old one stops working at\nonce, on every server. Commands that find the server through --dir go on working.",
		Args:  cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			reply, err := call(cmd, api.RotateToken, api.Nothing{})
			if err != nil {
				return err
			}
			fmt.Fprintln(cmd.OutOrStdout(), reply.Token)
			cmd.PrintErrln("The old token no longer works, unless a backup from before now is restored.")
			cmd.PrintErrln("Accounts and join tokens made with it stay: see `gleaner user list` and `gleaner token list`.")
			for _, server := range reply.ServersBehind {
				cmd.PrintErrf("The server at %s has not written the new token to its folder yet; until it has, commands there need $GLEANER_TOKEN.\n", printable(server))
			}
			return nil
		}),
	}
}

func printJoinTokens(w io.Writer, tokens api.List[api.JoinToken]) error {
	return printList(w, tokens, []string{"ID", "MADE", "EXPIRES", "USED BY"}, func(t api.JoinToken) []string {
		made := "unknown"
		if !t.Created.IsZero() {
			made = t.Created.Local().Format(time.DateTime)
		}
		return []string{t.ID, made, t.Expires.Local().Format(time.DateTime), usersOf(t)}
	})
}

func printCancelled(w io.Writer, tokens []api.JoinToken) {
	for _, t := range tokens {
		fmt.Fprintf(w, "Cancelled the join token %s.", t.ID)
		if len(t.Benefactors) > 0 {
			fmt.Fprintf(w, " These joined with it, and stay: %s.", printable(usersOf(t)))
		}
		fmt.Fprintln(w)
	}
}

// usersOf names the first few benefactors that joined with a token. --json has all.
func usersOf(t api.JoinToken) string {
	const shown = 8
	if len(t.Benefactors) <= shown {
		return strings.Join(t.Benefactors, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(t.Benefactors[:shown], ", "), len(t.Benefactors)-shown)
}

func explainToken(cmd *cobra.Command, reply api.TokenReply) {
	if !reply.Expires.IsZero() {
		cmd.PrintErrf("\nUntil %s, on each desktop:\n  gleaner donate ~/gleaner-donated --space 100GB --join TOKEN\nTo end it sooner:\n  gleaner token cancel %s\n", reply.Expires.Local().Format(time.DateTime), reply.ID)
	}
	if reply.LoopbackOnly {
		cmd.PrintErrln("It works only on this machine. For others, serve with --cluster :2813.")
	}
}
