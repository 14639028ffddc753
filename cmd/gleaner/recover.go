package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/cmd/gleaner/internal/logging"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/internal/text/visible"
	"github.com/gleaner-grid/gleaner/server"
)

func newRecover() *cobra.Command {
	var recovery server.Recovery
	var drill, readData, merge bool
	var from string
	cmd := &cobra.Command{
		Use:   "recover --dir NEW --durable URL",
		Short: "Rebuild a lost server from the durable tier alone",
		Long: `Rebuild names, owners, modes, times, checksums, policies, the trash and accounts
from the journal in the durable tier, into a new folder. The tier is only read.

With --drill, find out whether that would work: recover into a temporary folder,
verify every file, and keep nothing. The server may be running.

With --merge, bring a stopped server's folder up to date, when it holds an old
copy of the metadata. Files that were written there meanwhile are kept.`,
		Example: `  gleaner recover --dir /var/lib/gleaner-new --durable s3://bucket/prefix
  gleaner recover --drill --durable s3://bucket/prefix
  gleaner recover --merge --dir /var/lib/gleaner --durable s3://bucket/prefix`,
		Args: cobra.NoArgs,
		PreRunE: func(*cobra.Command, []string) error {
			switch {
			case recovery.Dir == "" && !drill:
				return errors.New(`required flag "dir" not set`)
			case recovery.Durable == "" && !merge:
				return errors.New(`required flag "durable" not set`)
			case from != "" && !merge:
				return errors.New("--from goes with --merge")
			case readData && !drill:
				return errors.New("--read-data goes with --drill")
			}
			return nil
		},
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			log, err := logging.New(cmd.ErrOrStderr(), "info", "auto")
			if err != nil {
				return err
			}
			w := cmd.OutOrStdout()
			switch {
			case drill:
				r, err := server.Drill(cmd.Context(), recovery, readData, log)
				if err != nil {
					return err
				}
				return printDrilled(w, r)
			case merge:
				r, err := server.Merge(cmd.Context(), recovery, from, log)
				if err == nil {
					printMerged(w, r)
				}
				return err
			}
			r, err := server.Recover(cmd.Context(), recovery, log)
			if err != nil {
				return err
			}
			printRecovered(w, "Recovered", r)
			fmt.Fprintf(w, "\nNext:\n  %s serve --dir %s --durable %s\nThen start each benefactor that survived once with --join and a new token. It keeps its chunks.\n",
				ownName(), visible.ShellWord(recovery.Dir), visible.ShellWord(recovery.Durable))
			return nil
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&recovery.Dir, "dir", "", "folder for the new server; with --merge the server's own, and with --drill room for temporary files")
	flags.StringVar(&recovery.Durable, "durable", "", "the durable tier, as the server had it")
	flags.BoolVar(&recovery.SkipDamaged, "skip-damaged", false, "go on past parts of the journal that cannot be read")
	flags.BoolVar(&drill, "drill", false, "recover and verify, and write nothing")
	flags.BoolVar(&readData, "read-data", false, "with --drill: download every object from S3, though the bucket keeps checksums")
	flags.BoolVar(&merge, "merge", false, "bring --dir up to date, and keep the files that only it has")
	flags.StringVar(&from, "from", "", "with --merge, in place of the durable tier: the server's folder or the backup that has the newer metadata")
	flags.StringVar(&recovery.MasterKey, "master-key", "", "with --merge: the server's --master-key, if it has one")
	cmd.MarkFlagsMutuallyExclusive("drill", "merge")
	cmd.MarkFlagsMutuallyExclusive("durable", "from")
	return cmd
}

func printRecovered(w io.Writer, verb string, r server.Recovered) {
	fmt.Fprintf(w, "%s %d files (%s) in %d directories.\n", verb, r.Files, units.FormatBytes(r.Bytes), r.Directories)
	if r.Skipped+r.Nameless > 0 {
		fmt.Fprintf(w, "Damaged parts of the journal: %d. Files that lost their names, now in /lost+found: %d.\n", r.Skipped, r.Nameless)
	}
	if r.SecondNames+r.Contentless > 0 {
		fmt.Fprintf(w, "Names left out, as logged above: %d whose file or directory has a later one or is in the trash, and %d whose content the journal does not describe.\n", r.SecondNames, r.Contentless)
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
		printPaths(w, r.Named, r.Unflushed)
	}
}

// printPaths lists the first paths of a total.
func printPaths(w io.Writer, paths []core.Path, total int) {
	for _, p := range paths {
		fmt.Fprintln(w, " ", printable(string(p)))
	}
	if total > len(paths) {
		fmt.Fprintf(w, "  and %d more\n", total-len(paths))
	}
}

func printDrilled(w io.Writer, r server.Drilled) error {
	printRecovered(w, "A recovery would find", r.Recovered)
	fmt.Fprintf(w, "\nFiles verified, with the trash: %d by reading, %d by the tier's checksum.\n", r.Read, r.ByChecksum)
	if r.Unverified > 0 {
		fmt.Fprintf(w, "Not verified, since that would take a recall: %d.\n", r.Unverified)
	}
	for _, d := range r.Damage {
		where := ""
		if d.Trashed {
			where = " (in the trash)"
		}
		fmt.Fprintf(w, "DAMAGED %s%s: %s\n", printable(string(d.Path)), where, printable(d.Why))
	}
	if r.Damaged+r.Skipped > 0 {
		return fault.New(fault.Corrupt, "the drill failed: %d files and %d parts of the journal are damaged or missing; while the server runs, `gleaner check --read-data` mends what it can", r.Damaged, r.Skipped)
	}
	fmt.Fprintln(w, "The drill found no damage. Nothing was written.")
	return nil
}

func printMerged(w io.Writer, r server.Merged) {
	fmt.Fprintf(w, "The folder is up to date. Files that only it had, and that are kept: %d.\n", r.Files)
	if r.Conflicts > 0 {
		fmt.Fprintf(w, "%d of them have another name, since both copies wrote to theirs:\n", r.Conflicts)
		printPaths(w, r.Renamed, r.Conflicts)
	}
	fmt.Fprintln(w, "Deletions, renames, and changes of modes and policies that were made only here are undone; make them again.")
	if len(r.Overruled) > 0 {
		fmt.Fprintf(w, "Both copies changed these accounts, and the other one's later change stands: %s.\n", r.Overruled)
	}
	if r.NewOperatorToken {
		fmt.Fprintln(w, "The copies had different operator's tokens, so there is a new one; `gleaner token --operator` will print it.")
	}
	fmt.Fprintln(w, "A desktop that last joined a recovered server must join this one again, with a new token. It keeps its chunks.")
	fmt.Fprintf(w, "The metadata as it was is in %s; delete that when all is well.\nNext, start the server as before.\n", r.Before)
}
