package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/cmd/gleaner/internal/copier"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

func newImport() *cobra.Command {
	var options client.ImportOptions
	cmd := &cobra.Command{
		Use:   "import URL gleaner:/path",
		Short: "Cache a remote file or tree in the store",
		Long: `Cache a file, or the content of a directory, from HTTP(S), FTP, GridFTP or S3. The
server must allow the URL with --origin. What benefactors lose or evict is fetched
again when it is read. Run the same command again to resume, or to find new files.`,
		Example: "  gleaner import https://data.example.org/sky/dr3.fits gleaner:/sky/\n  gleaner import --lazy gsiftp://se.example.org/runs/ gleaner:/runs",
		Args:    cobra.ExactArgs(2),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if !strings.HasPrefix(args[1], copier.StorePrefix) && !strings.HasPrefix(args[1], "/") {
				return fault.New(fault.Invalid, "the destination is in the store, and is written gleaner:/path")
			}
			store, err := login(cmd, 0)
			if err != nil {
				return err
			}
			defer store.Close()
			return runImport(cmd, store, args[0], string(storePath(args[1])), options)
		}),
	}
	cmd.Flags().BoolVarP(&options.Recursive, "recursive", "r", false, "import a directory; a URL that ends in a slash implies it")
	cmd.Flags().BoolVar(&options.Lazy, "lazy", false, "make the names now, and fetch each file when it is first read")
	cmd.Flags().BoolVar(&options.Refresh, "refresh", false, "replace files even if their origin shows no change, or they are not imports")
	return addLoginFlags(cmd)
}

func runImport(cmd *cobra.Command, store *client.Client, url, name string, options client.ImportOptions) error {
	var done, failed int
	var size, cached core.Bytes
	options.Report = func(file client.Imported) {
		if file.Err != nil {
			failed++
			cmd.PrintErrf("gleaner: %s\n", printable(file.Err.Error()))
			return
		}
		done, size, cached = done+1, size+core.Bytes(file.Size), cached+core.Bytes(file.Cached)
		fmt.Fprintf(cmd.OutOrStdout(), "%8s  %s\n", units.FormatBytes(core.Bytes(file.Size)), printable(file.Name))
	}
	err := store.Import(cmd.Context(), url, name, &options)
	if failed > 0 {
		return fault.New(fault.Interrupted, "not imported: %d; imported: %d", failed, done)
	} else if err == nil {
		fmt.Fprintf(cmd.OutOrStdout(), "Files imported: %d (%s). On benefactors now: %s.\n", done, units.FormatBytes(size), units.FormatBytes(cached))
	}
	return err
}
