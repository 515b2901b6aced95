<?xml version="1.0" encoding="UTF-8"?>
<ClinicalDocument xmlns="urn:hl7-org:v3"><code code="34133-9"/><effectiveTime value="20240101"/>
<recordTarget><patientRole><id nullFlavor="UNK"/><id root="1.2.3" extension="7"/>
<patient><administrativeGenderCode code="F"/><birthTime value="19700203"/></patient></patientRole></recordTarget>
<component><structuredBody><component><section><code code="11450-4"/>
<text>Has <content ID="a">Ménière &amp; <![CDATA[vertigo]]></content>&#160;</text>
<entry><act moodCode="EVN"><code code="CONC"/><statusCode code="active"/><effectiveTime><low value="202403181200+0100"/></effectiveTime>
<entryRelationship typeCode="SUBJ"><observation negationInd="false"><code code="55607006" codeSystem="2.16.840.1.113883.6.96"/>
<value code="M10.9" codeSystem="2.16.840.1.113883.6.90" displayName="Gout"><originalText><reference value="#a"/></originalText><translation code="2"/></value>
</observation></entryRelationship></act></entry>
<entry><organizer><component><observation><code code="1988-5" codeSystem="2.16.840.1.113883.6.1"/><value value="5" unit="mg/L"/></observation></component></organizer></entry>
<entry><substanceAdministration moodCode="INT"><consumable><manufacturedMaterial><code code="860975"/></manufacturedMaterial></consumable></substanceAdministration></entry>
</section></component></structuredBody></component></ClinicalDocument>
