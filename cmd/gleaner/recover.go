package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/logging"
	"github.com/gleaner-grid/gleaner/internal/units"
	"github.com/gleaner-grid/gleaner/server"
)

func newRecover() *cobra.Command {
	var recovery server.Recovery
	cmd := &cobra.Command{
		Use:   "recover --dir NEW --durable URL",
		Short: "Rebuild a lost server from the durable tier alone",
		Long: `Rebuild names, owners, modes, times, checksums, policies, the trash and accounts
from the journal in the durable tier, into a new folder. The tier is only read.
The old server must not be running.`,
		Args: cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			log, err := logging.New(cmd.ErrOrStderr(), "info", "auto")
			if err != nil {
				return err
			}
			r, err := server.Recover(cmd.Context(), recovery, log)
			if err != nil {
				return err
			}
			w := cmd.OutOrStdout()
			fmt.Fprintf(w, "Recovered %d files (%s) in %d directories.\n", r.Files, units.FormatBytes(r.Bytes), r.Directories)
			if r.Skipped > 0 {
				fmt.Fprintf(w, "Damaged parts of the journal: %d. Files that lost their names, now in /lost+found: %d.\n", r.Skipped, r.Nameless)
			}
			if r.Encrypted > 0 {
				fmt.Fprintf(w, "Encrypted files: %d. To read them, put your copy of master.key in the new folder, or serve with --master-key.\n", r.Encrypted)
			}
			if r.Imported > 0 {
				fmt.Fprintf(w, "Imported files: %d. To fetch them, serve with the same --origin as before.\n", r.Imported)
			}
			if r.Unflushed > 0 {
				fmt.Fprintf(w, "\n%d of them were not in the durable tier, and can be read only if their benefactors return.\n"+
					"`gleaner trash list` shows any earlier versions.\n", r.Unflushed)
				for _, p := range r.Named {
					fmt.Fprintln(w, " ", printable(string(p)))
				}
			}
			fmt.Fprintf(w, "\nNext:\n  %s serve --dir %s --durable %s\nThen start each benefactor that survived once with --join and a new token. It keeps its chunks.\n",
				ownName(), shellWord(recovery.Dir), shellWord(recovery.Durable))
			return nil
		}),
	}
	cmd.Flags().StringVar(&recovery.Dir, "dir", "", "folder for the new server")
	cmd.Flags().StringVar(&recovery.Durable, "durable", "", "the durable tier, as the server had it")
	cmd.Flags().BoolVar(&recovery.SkipDamaged, "skip-damaged", false, "go on past parts of the journal that cannot be read")
	_, _ = cmd.MarkFlagRequired("dir"), cmd.MarkFlagRequired("durable") // both exist
	return cmd
}
