package main

import (
	"io"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/api"
	"github.com/gleaner-grid/gleaner/internal/units"
)

func newNode() *cobra.Command {
	order := func(action api.NodeAction, short, done string) *cobra.Command {
		return query(string(action)+" NAME|ID", short, cobra.ExactArgs(1), api.ChangeNode, func(_ *cobra.Command, args []string) (api.NodeChange, error) {
			return api.NodeChange{Node: args[0], Action: action}, nil
		}, say[api.Nothing](done))
	}
	list := &cobra.Command{Use: "list", Short: "List the benefactors", Args: cobra.NoArgs, RunE: action(func(cmd *cobra.Command, _ []string) error {
		status, err := call(cmd, api.GetStatus, api.Nothing{})
		if err != nil {
			return err
		}
		return printReply(cmd, status.Benefactors, printBenefactors)
	})}
	addJSONFlag(list)
	return addConnectFlags(group("node", "Look after benefactors", list,
		order(api.Drain, "Move every replica off a benefactor, and give it no more", "Draining. It can be stopped when `gleaner node list` shows no replicas."),
		order(api.Undrain, "Call a drain off", "It takes replicas again."),
		order(api.Forget, "Give up a benefactor that is offline, and repair what it held now", "Forgotten. If it comes back, its replicas count again."),
		order(api.Revoke, "Shut a benefactor out for good, and repair what it held now", "Revoked. A join token that has not expired would still admit it under a new identity."),
	))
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
