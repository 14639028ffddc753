package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"strings"

	"github.com/gleaner-grid/gleaner/client"
)

// Log in, write a file and read it back.
func Example() {
	ctx := context.Background()
	store, err := client.Dial(ctx, client.Config{
		Server:      os.Getenv("GLEANER_SERVER"),      // such as store.example.org:2813
		Fingerprint: os.Getenv("GLEANER_FINGERPRINT"), // from gleaner status
		User:        "ada",
		Password:    os.Getenv("GLEANER_PASSWORD"),
	})
	if err != nil {
		log.Panic(err)
	}
	defer store.Close()

	w, err := store.Create(ctx, "/greeting.txt", nil)
	if err != nil {
		log.Panic(err)
	}
	defer w.Abort()
	fmt.Fprintln(w, "Hello from many disks.")
	if err := w.Close(); err != nil { // it reports a failed write too
		log.Panic(err)
	}

	f, err := store.Open(ctx, "/greeting.txt")
	if err != nil {
		log.Panic(err)
	}
	defer f.Close()
	if _, err := io.Copy(os.Stdout, f); err != nil {
		log.Panic(err)
	}
	// Output: Hello from many disks.
}

// Run again after an interruption, this sends only what the store lacks.
func ExampleClient_Create_resume() {
	ctx, store := context.Background(), dial()
	defer store.Close()

	source := strings.NewReader("time,volts\n0,1.5\n")
	w, err := store.Create(ctx, "/volts.csv", &client.CreateOptions{Size: source.Size(), Resume: true})
	if err != nil {
		log.Panic(err)
	}
	defer w.Abort()
	n, err := io.Copy(w, source)
	if err != nil {
		log.Panic(err)
	}
	if err := w.Close(); err != nil {
		log.Panic(err)
	}
	fmt.Println("sent", n-w.Held(), "of", n, "bytes")
	// Output: sent 17 of 17 bytes
}

// Whatever takes an fs.FS can read the store.
func ExampleClient_FS() {
	ctx, store := context.Background(), dial()
	defer store.Close()

	if err := store.MkdirAll(ctx, "/runs/2/raw"); err != nil {
		log.Panic(err)
	}
	files := store.FS(ctx)
	fmt.Println(fs.Glob(files, "runs/*/raw"))
	_, err := fs.ReadFile(files, "runs/2/missing")
	fmt.Println(errors.Is(err, fs.ErrNotExist))
	// Output:
	// [runs/2/raw] <nil>
	// true
}
