<ClinicalDocument><title>A</title><component><structuredBody><component><section><title>B</title>
<text><paragraph>C &amp; <content>D</content><br/><sup>2</sup></paragraph><list><item>E<list><item>F</item></list></item></list>
<table><caption>G</caption><thead><tr><th colspan="2">H</th></tr></thead><tbody><tr><td rowspan="2">I</td><td/></tr></tbody></table></text>
</section></component></structuredBody></component>
<component><nonXMLBody><text mediaType="text/html" representation="B64">PHA+SjwvcD4=</text></nonXMLBody></component></ClinicalDocument>
