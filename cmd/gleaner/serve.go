package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/cmd/gleaner/internal/logging"
	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/text/visible"
	"github.com/gleaner-grid/gleaner/server"
)

func newServe() *cobra.Command {
	var takeOver, replaceTier bool
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the store",
		Long: `Run the store: the FTP front end, the metadata and any built-in benefactors.

With no flags it is a whole working store on this machine, and prints commands
to try. A flag beats a GLEANER_* variable, which beats the file given by --config.`,
		Example: "  gleaner serve\n  gleaner serve --ftp :2811 --cluster :2813 --benefactors 0 --durable s3://bucket/prefix",
		Args:    cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			settings, err := conf.LoadServer(cmd.Flags(), os.LookupEnv)
			if err != nil {
				return err
			}
			log, err := logging.New(cmd.ErrOrStderr(), settings.Log.Level, settings.Log.Format)
			if err != nil {
				return err
			}
			settings.TakeOver, settings.ReplaceTier = takeOver, replaceTier
			defer server.TendHeap()()
			return server.Serve(cmd.Context(), settings, log, func(r server.Ready) { printWelcome(cmd.OutOrStdout(), settings, r) })
		}),
	}
	conf.ServerFlags(cmd.Flags())
	cmd.Flags().BoolVar(&takeOver, "take-over", false, "for this start: take the durable tier from a server that is still running, which then stops")
	cmd.Flags().BoolVar(&replaceTier, "replace-tier", false, "for this start: the durable tier is lost; fill the empty place that --durable names from the benefactors")
	return cmd
}

func printWelcome(w io.Writer, settings conf.Server, r server.Ready) {
	self, dir := ownName(), ""
	if settings.Dir != conf.DefaultDir() {
		dir = " --dir " + visible.ShellWord(settings.Dir)
	}
	fmt.Fprintf(w, "\nGleaner is serving ftp://%s\nDashboard: http://%s\nFolder: %s\nDurable tier: %s\n", r.FTP, r.HTTP, settings.Dir, r.Durable)
	if settings.Benefactors > 0 {
		fmt.Fprintf(w, "Built-in benefactors: %d. They share one disk, so their replicas do not survive its loss.\n", settings.Benefactors)
	}
	login := "USER:PASSWORD"
	if r.Password != "" {
		login = string(r.User) + ":" + r.Password
		fmt.Fprintf(w, "\nUser: %s\nPassword: %s\nIt is shown only this once.\n", r.User, r.Password)
	} else {
		fmt.Fprintf(w, "\nFor a new password: %s user passwd USER%s\n", self, dir)
	}
	url := visible.ShellWord("ftp://" + login + "@" + r.FTP + "/hello.txt")
	fmt.Fprintf(w, `
Store a file and fetch it, in another terminal:
  echo hello | curl -sS -T - %[1]s
  curl -sS %[1]s
  globus-url-copy -p 4 %[1]s "file://$PWD/hello.txt"
  %[2]s status%[3]s

Lend a disk:
  %[2]s donate ~/gleaner-donated --join "$(%[2]s token%[3]s)" --space 10GB
`, url, self, dir)
	if r.LoopbackOnly {
		fmt.Fprintln(w, "Only this machine can connect. For others, serve with --ftp :2811 --cluster :2813.")
	}
	fmt.Fprintln(w)
}

// ownName returns how a shell can run this program. After `go run` it is not on the PATH.
func ownName() string {
	self, err := os.Executable()
	if err != nil {
		return "gleaner"
	}
	if onPath, err := exec.LookPath("gleaner"); err == nil && sameFile(self, onPath) {
		return "gleaner"
	}
	return visible.ShellWord(self)
}

func sameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}
