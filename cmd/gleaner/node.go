package main

import (
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

func newNode() *cobra.Command {
	order := func(action api.NodeAction, short string, show func(io.Writer, api.NodeChanged) error) *cobra.Command {
		return query(string(action)+" NAME|ID", short, cobra.ExactArgs(1), api.ChangeNode, func(_ *cobra.Command, args []string) (api.NodeChange, error) {
			return api.NodeChange{Node: args[0], Action: action}, nil
		}, show)
	}
	done := say[api.NodeChanged]
	list := &cobra.Command{Use: "list", Short: "List the benefactors", Args: cobra.NoArgs, RunE: action(func(cmd *cobra.Command, _ []string) error {
		status, err := call(cmd, api.GetStatus, api.Nothing{})
		if err != nil {
			return err
		}
		return printReply(cmd, status.Benefactors, printBenefactors)
	})}
	addJSONFlag(list)
	return addConnectFlags(group("node", "Look after benefactors", list,
		order(api.Drain, "Move every replica off a benefactor, and give it no more", done("Draining. It can be stopped when `gleaner node list` shows no replicas.")),
		order(api.Undrain, "Call a drain off", done("It takes replicas again.")),
		order(api.Forget, "Give up a benefactor that is offline, and repair what it held now", done("Forgotten. If it comes back, its replicas count again.")),
		order(api.Revoke, "Shut a benefactor out for good, cancel its join token, and repair what it held now", printRevocation),
	))
}

func printRevocation(w io.Writer, changed api.NodeChanged) error {
	switch {
	case len(changed.CancelledTokens) == 0:
		fmt.Fprintln(w, "Revoked. The token with which it joined is no longer valid.")
	case changed.TokenUnknown:
		fmt.Fprintln(w, "Revoked. It joined before Gleaner recorded which token each desktop used, so every token of that time is cancelled.")
	default:
		fmt.Fprintln(w, "Revoked, and the token with which it joined is cancelled.")
	}
	printCancelled(w, changed.CancelledTokens)
	_, err := fmt.Fprintln(w, "Any other join token that its owner has would admit it as a new desktop; `gleaner token list` shows them.")
	return err
}

func printBenefactors(w io.Writer, benefactors []api.Benefactor) error {
	heading := []string{"NAME", "ID", "STATE", "FOR", "USED", "FREE", "REPLICAS", "DOMAIN", "ADDRESS"}
	return printList(w, api.List[api.Benefactor]{Items: benefactors}, heading, func(b api.Benefactor) []string {
		state := string(b.State)
		if b.Draining {
			state += ", draining"
		}
		if b.Throttled {
			state += ", throttled"
		}
		return []string{
			b.Name, b.ID.String(), state, units.FormatDuration(time.Since(b.Since).Round(time.Second)),
			units.FormatBytes(b.Used), units.FormatBytes(b.Free), strconv.Itoa(b.Replicas), b.Domain, b.Address,
		}
	})
}
