package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/client/stage"
	"github.com/gleaner-grid/gleaner/cmd/gleaner/internal/copier"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

func newStage() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "stage gleaner:/path... DEST --job ID --sites N",
		Short: "Bring a job's input to many sites at once, mostly from each other",
		Long: `Stage files or directories. Each of the job's sites takes one part from the store
and the rest from the others. The command returns when the files are there; a
process stays behind to serve the other sites, until they have finished or for --linger.
With --serve and no paths, it offers the cache to all sites until it is stopped.`,
		Example: "  gleaner stage gleaner:/runs/input.dat . --job \"$SLURM_ARRAY_JOB_ID\" --sites 8 --cache /scratch/gleaner\n  gleaner stage --serve --cache /scratch/gleaner",
		RunE:    action(runStage),
	}
	flags := cmd.Flags()
	flags.String("job", "", "a name that all jobs of the sweep share, and no others")
	flags.String("sites", "1", "number of hosts that stage the files")
	flags.Bool("unoptimistic", false, "take each part only from the site that fetched it from the store")
	flags.String("linger", "2m", "longest time to serve other sites after finishing")
	flags.String("listen", "", "address for other sites (default: any port, on the address that reaches the server)")
	flags.String("cache", "", "this host's cache, shared by your jobs; best on the same file system as DEST [$GLEANER_CACHE]")
	flags.String("cache-threshold", "1MiB", "smallest file that is kept for later jobs")
	flags.String("cache-high", "100GiB", "size of the cache at which the least recently used files go")
	flags.String("cache-low", "", "size down to which they go (default: 80% of --cache-high)")
	flags.Bool("serve", false, "offer the cache to other sites, until stopped")
	flags.Bool(detachedFlag, false, "")
	_ = flags.MarkHidden(detachedFlag) // it exists
	addJSONFlag(cmd)
	return addLoginFlags(cmd)
}

func stageOptions(cmd *cobra.Command, args []string) (o stage.Options, linger time.Duration, err error) {
	flags := &parser{flags: cmd.Flags()}
	o = stage.Options{
		Job: cmd.Flag("job").Value.String(), Sites: parsed(flags, "sites", upTo(core.MaxSites)), Listen: cmd.Flag("listen").Value.String(),
		Cache: stage.Cache{Dir: setting(cmd, "cache"), Threshold: parsed(flags, "cache-threshold", units.ParseBytes), High: parsed(flags, "cache-high", units.ParseBytes)},
	}
	o.Unoptimistic, _ = cmd.Flags().GetBool("unoptimistic")
	o.Cache.Low = *cmp.Or(given(flags, "cache-low", units.ParseBytes), new(o.Cache.High/5*4))
	linger = parsed(flags, "linger", units.ParseDuration)
	problem := ""
	switch serve, _ := cmd.Flags().GetBool("serve"); {
	case serve && (len(args) > 0 || o.Cache.Dir == "" || o.Job != ""):
		problem = "--serve takes --cache, and no paths or --job"
	case serve:
		o.Sites = 0
	case len(args) < 2 || args[len(args)-1] == "" || strings.HasPrefix(args[len(args)-1], copier.StorePrefix):
		problem = "give one or more gleaner:/path, and then a destination on this machine"
	case o.Job == "" || len(o.Job) > core.MaxName:
		problem = "--job must name the sweep, in at most 255 bytes"
	case o.Cache.Low > o.Cache.High:
		problem = "--cache-low is above --cache-high"
	}
	if problem != "" {
		return o, 0, fault.New(fault.Invalid, "%s", problem)
	}
	return o, linger, flags.err
}

func runStage(cmd *cobra.Command, args []string) error {
	options, linger, err := stageOptions(cmd, args)
	if err != nil {
		return err
	}
	if cmd.Flags().Changed(detachedFlag) {
		return serveParent(cmd.Context(), func(ctx context.Context, config client.Config, answer func(stage.Report, error)) error {
			return withSite(ctx, config, options, func(site *stage.Site) error {
				report, err := stageAll(ctx, site, args)
				answer(report, err)
				if err == nil {
					bounded, cancel := context.WithTimeout(cmd.Context(), linger)
					defer cancel()
					site.Linger(bounded)
				}
				return nil
			})
		})
	}
	config, err := loginConfig(cmd)
	if err != nil {
		return err
	}
	var report stage.Report
	switch ctx := cmd.Context(); {
	case len(args) == 0:
		return withSite(ctx, config, options, func(site *stage.Site) error {
			cmd.PrintErrf("Serving the cache in %s.\n", printable(options.Cache.Dir))
			site.Serve(ctx, func(err error) { cmd.PrintErrf("gleaner: %s\n", printable(err.Error())) })
			return nil
		})
	case linger == 0 || options.Sites == 1:
		err = withSite(ctx, config, options, func(site *stage.Site) (err error) {
			report, err = stageAll(ctx, site, args)
			return err
		})
	default:
		report, err = detach(ctx, config)
	}
	if cmd.Context().Err() != nil {
		return fault.New(fault.Interrupted, "interrupted; run the same command again to resume")
	} else if err != nil {
		return err
	}
	return printReply(cmd, report, func(w io.Writer, r stage.Report) error {
		size := units.FormatBytes
		_, err := fmt.Fprintf(w, "Files staged: %d (%s) in %.1f s. From peers: %s. From the store: %s. Here already: %s.\n",
			r.Files, size(r.Bytes), r.Seconds, size(r.PeerBytes), size(r.StoreBytes), size(r.CacheBytes))
		return err
	})
}

func stageAll(ctx context.Context, site *stage.Site, args []string) (stage.Report, error) {
	var sources []string
	for _, arg := range args[:len(args)-1] {
		sources = append(sources, string(storePath(arg)))
	}
	return site.Stage(ctx, sources, args[len(args)-1])
}

func withSite(ctx context.Context, config client.Config, options stage.Options, work func(*stage.Site) error) error {
	if config.Fingerprint == "" && config.OperatorToken == "" {
		config.Trust = func(seen string) error { return trustOnFirstUse(os.Stderr, config.Server, seen) }
	}
	store, err := dial(ctx, config)
	if err != nil {
		return err
	}
	defer store.Close()
	options.Listen = cmp.Or(options.Listen, listenAddrFor(config))
	site, err := stage.Open(store, options)
	if err != nil {
		return err
	}
	defer site.Close()
	return work(site)
}

// listenAddrFor returns port 0 on the address by which this machine reaches the server. No packet is sent.
func listenAddrFor(config client.Config) string {
	token, _ := identity.ParseToken(config.OperatorToken) // or it has no addresses
	for _, addr := range append(wire.ParseServers(config.Server), token.Addrs...) {
		if conn, err := net.Dial("udp", addr); err == nil {
			_ = conn.Close()
			return net.JoinHostPort(conn.LocalAddr().(*net.UDPAddr).IP.String(), "0")
		}
	}
	return "127.0.0.1:0"
}
