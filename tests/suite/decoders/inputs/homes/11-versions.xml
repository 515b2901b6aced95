<ListVersionsResult><IsTruncated>false</IsTruncated><Version><Key>a&amp;&#98;</Key><VersionId>1</VersionId></Version><DeleteMarker/></ListVersionsResult>
