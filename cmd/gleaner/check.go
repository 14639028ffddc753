package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

func newCheck() *cobra.Command {
	var request api.CheckRequest
	cmd := &cobra.Command{
		Use:   "check [PATH]",
		Short: "Check that every file is whole, and list those at risk",
		Long: `Check that every file has its replicas and its object in the durable tier, start
the repair of what is damaged, and list the files that one more loss could harm.

The exit status is 1 if there was damage, or if deletion is frozen.`,
		Args: cobra.MaximumNArgs(1),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			where, _ := pathRequest(cmd, args)
			request.Path = where.Path
			client, err := connect(cmd)
			if err != nil {
				return err
			}
			reply, err := api.Check.Call(cmd.Context(), client, request) // it takes as long as there is to read
			if err == nil {
				err = printReply(cmd, reply, func(w io.Writer, r api.CheckReply) error { return printCheck(w, r, request) })
			}
			switch {
			case err != nil:
				return err
			case reply.Frozen != "":
				return fault.New(fault.Conflict, "deletion is frozen: %s; `gleaner status` says what to do", printable(reply.Frozen))
			case len(reply.Damage.Items) > 0:
				return fault.New(fault.Corrupt, "there was damage; check again to see whether it has been repaired")
			}
			return nil
		}),
	}
	addJSONFlag(cmd)
	flags := cmd.Flags()
	flags.BoolVar(&request.ReadData, "read-data", false, "read every replica and every object, except those offline, and compare the stored SHA-256")
	flags.BoolVar(&request.AtRisk, "at-risk", false, "only list known losses and the files at risk, which asks nothing of the durable tier")
	flags.BoolVar(&request.DeleteOrphans, "delete-orphans", false, "delete objects in the durable tier that no file refers to")
	flags.BoolVar(&request.Thaw, "thaw", false, "declare this metadata the truth, after a freeze or a recovery: what it lacks is given up")
	cmd.MarkFlagsMutuallyExclusive("read-data", "at-risk")
	return addConnectFlags(cmd)
}

func printCheck(w io.Writer, r api.CheckReply, request api.CheckRequest) error {
	total := func(list api.List[api.Finding]) int { return len(list.Items) + list.Omitted }
	for _, part := range []struct {
		heading string
		list    api.List[api.Finding]
	}{{"DAMAGED", r.Damage}, {"AT RISK", r.AtRisk}} {
		if total(part.list) == 0 {
			continue
		}
		err := printList(w, part.list, []string{part.heading, ""}, func(f api.Finding) []string {
			if f.Trashed {
				f.Text = "(in the trash) " + f.Text
			}
			return []string{string(f.Path), f.Text}
		})
		if err != nil {
			return err
		}
		fmt.Fprintln(w)
	}
	fmt.Fprintf(w, "Files checked: %d (%s). Damage: %d. At risk: %d.\n", r.Files, units.FormatBytes(r.Bytes), total(r.Damage), total(r.AtRisk))
	if r.Unread > 0 {
		fmt.Fprintf(w, "Durable copies that are offline, and were not read: %d.\n", r.Unread)
	}
	if r.Unexplained+r.UnexplainedReplicas > 0 {
		fmt.Fprintf(w, "%d objects and %d replicas may hold files that this metadata missed. They are kept until --thaw.\n", r.Unexplained, r.UnexplainedReplicas)
	}
	if r.Orphans > 0 {
		next := "; --delete-orphans deletes them"
		if request.DeleteOrphans {
			next = ", now deleted"
		}
		fmt.Fprintf(w, "Objects that no file refers to: %d (%s)%s.\n", r.Orphans, units.FormatBytes(r.OrphanBytes), next)
	}
	return nil
}
