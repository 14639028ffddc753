package main

import (
	"io"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

func newPolicy() *cobra.Command {
	show := func(w io.Writer, p api.Policy) error {
		return printPolicies(w, api.List[api.Policy]{Items: []api.Policy{p}})
	}
	set := query("set DIR", "Change how the files in and below a directory are kept", cobra.ExactArgs(1), api.SetPolicy, policyChange, show)
	set.Flags().Int("replicas", 0, "copies of each chunk on benefactors; 0 follows the directory above")
	set.Flags().Int("stripe-width", 0, "benefactors over which a new file is spread; 0 follows the directory above")
	set.Flags().String("striping", "", "round-robin (equal shares), predictive (by measured speed) or asymmetric (a share on the client's own benefactor)")
	set.Flags().String("write", "", "optimistic (durable soon after 226), pessimistic (durable before it) or scratch (never)")
	set.Flags().String("lifetime", "", "with --write scratch: delete files this long after they were written; 0 is never")
	set.Flags().String("erasure", "", "data and parity shards in place of replicas, such as 4+2, or none")
	set.Flags().String("encrypt", "", "encrypt new files, under the server's master key; --encrypt=off stops that")
	set.Flag("encrypt").NoOptDefVal = string(core.On)
	set.Flags().String("imports", "", "cache imported files whole, or only a prefix, or copy them to the durable tier too: whole, prefix or durable")
	set.PostRun = func(cmd *cobra.Command, _ []string) {
		if cmd.Flag("encrypt").Value.String() == string(core.On) {
			cmd.PrintErrln("Files that are there already stay as they are. Keep a copy of the master key, which `gleaner status` names: no recovery can do without it.")
		}
	}
	set.MarkFlagsOneRequired("erasure", "encrypt", "imports", "replicas", "stripe-width", "striping", "write", "lifetime")
	return addConnectFlags(group("policy", "Say by directory how files are kept", set,
		query("clear DIR", "Have a directory follow the one above again", cobra.ExactArgs(1), api.SetPolicy, func(_ *cobra.Command, args []string) (api.PolicyChange, error) {
			return api.PolicyChange{Path: storePath(args[0]), Clear: true}, nil
		}, show),
		query("show PATH", "Show the policy in force at a path", cobra.ExactArgs(1), api.GetPolicy, pathRequest, show),
		query("list", "List the directories that have a policy", cobra.NoArgs, api.ListPolicies, noRequest, printPolicies),
	))
}

func policyChange(cmd *cobra.Command, args []string) (change api.PolicyChange, err error) {
	flags := parser{flags: cmd.Flags()}
	change = api.PolicyChange{
		Path: storePath(args[0]), Replicas: given(&flags, "replicas", strconv.Atoi), Width: given(&flags, "stripe-width", strconv.Atoi),
		Write: given(&flags, "write", word[core.WriteMode]), Striping: given(&flags, "striping", word[core.Striping]),
		Lifetime: given(&flags, "lifetime", units.ParseDuration),
		Erasure:  given(&flags, "erasure", core.ParseCode), Encrypt: given(&flags, "encrypt", word[core.Switch]), Imports: given(&flags, "imports", word[core.Imports]),
	}
	return change, flags.err
}

func printPolicies(w io.Writer, list api.List[api.Policy]) error {
	return printList(w, list, []string{"REPLICAS", "WIDTH", "STRIPING", "WRITE", "LIFETIME", "ERASURE", "ENCRYPT", "IMPORTS", "PATH"}, func(p api.Policy) []string {
		lifetime := "-"
		if p.InForce.Lifetime > 0 {
			lifetime = units.FormatDuration(p.InForce.Lifetime)
		}
		return []string{
			strconv.Itoa(p.InForce.Replicas), strconv.Itoa(p.InForce.Width), string(p.InForce.Striping), string(p.InForce.Write), lifetime,
			p.InForce.Erasure.String(), string(p.InForce.Encrypt), string(p.InForce.Imports), string(p.Path),
		}
	})
}
