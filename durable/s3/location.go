package s3

import (
	"cmp"
	"net/url"
	"os"
	"strings"

	"github.com/minio/minio-go/v7/pkg/s3utils"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/awsauth"
)

const form = "s3://bucket/prefix?endpoint=https://host:port"

// location is what a store's URL says.
type location struct {
	endpoint     *url.URL
	bucket       string
	prefix       string // empty, or ending in a slash
	region       string // empty: ask the store
	storageClass string // of data objects only
}

func (l location) String() string {
	return "s3://" + l.bucket + "/" + strings.TrimSuffix(l.prefix, "/") + "?endpoint=" + l.endpoint.String()
}

// parse repeats no parameter's value in its errors: it may be a misplaced secret.
func parse(u *url.URL) (location, error) {
	// A slash in a secret key pushes the "@" out of the URL's user part.
	if u.User != nil || strings.Contains(u.Host, ":") && strings.Contains(u.Path, "@") {
		return location{}, errCredentialsInURL()
	}
	if u.Scheme != "s3" || u.Fragment != "" || s3utils.CheckValidBucketName(u.Host) != nil || u.Port() != "" {
		return location{}, fault.New(fault.Invalid, "the S3 URL does not name a bucket: write %s", form)
	}
	l := location{bucket: u.Host}
	if prefix := strings.Trim(u.Path, "/"); prefix != "" {
		if backend.CheckName(prefix) != nil {
			return location{}, fault.New(fault.Invalid, "the S3 prefix cannot be used: give plain names with single slashes between, none starting with a dot")
		}
		l.prefix = prefix + "/"
	}
	query, err := parameters(u.RawQuery)
	if err != nil {
		return location{}, err
	}
	l.region = cmp.Or(query.Get("region"), os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"))
	l.storageClass = strings.ToUpper(query.Get("storage-class"))
	l.endpoint, err = parseEndpoint(cmp.Or(query.Get("endpoint"), awsauth.Endpoint()))
	return l, err
}

func parameters(raw string) (url.Values, error) {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return nil, fault.New(fault.Invalid, "the S3 URL's parameters are malformed: write %s&region=NAME", form)
	}
	for key, values := range query {
		if key != "endpoint" && key != "region" && key != "storage-class" {
			return nil, fault.New(fault.Invalid, "the S3 URL has an unknown parameter %.20q: use endpoint, region or storage-class", key)
		}
		// An unset shell variable must not send the data to the default endpoint.
		if len(values) != 1 || values[0] == "" {
			return nil, fault.New(fault.Invalid, "the S3 URL's %s is empty or given twice: give it one value", key)
		}
	}
	return query, nil
}

func parseEndpoint(text string) (*url.URL, error) {
	if strings.Contains(text, "@") {
		return nil, errCredentialsInURL()
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || strings.Trim(u.Path, "/")+u.RawQuery+u.Fragment != "" {
		return nil, fault.New(fault.Invalid, "the S3 endpoint must be http:// or https:// and a host, with no path: write %s", form)
	}
	return &url.URL{Scheme: u.Scheme, Host: u.Host}, nil
}

func errCredentialsInURL() error {
	return fault.New(fault.Invalid, "the S3 URL holds credentials, which other users could see: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead")
}
