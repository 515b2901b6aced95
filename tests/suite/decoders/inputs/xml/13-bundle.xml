<Bundle xmlns="http://hl7.org/fhir"><type value="transaction"/>
<entry><fullUrl value="urn:uuid:2"/><resource><Patient><id value="7"/><identifier><system value="s"/><value value="m"/></identifier>
<gender value="female"/><birthDate value="1970"/><link><other><reference value="Patient/9"/></other><type value="replaces"/></link></Patient></resource></entry>
<entry><resource><Observation><id value="o"/><status value="final"/><!-- kept --><text><div xmlns="http://www.w3.org/1999/xhtml">A <b>note</b></div></text>
<code><coding><system value="http://loinc.org"/><code value="1988-5"/><display value="CRP"/></coding></code><subject><reference value="urn:uuid:2"/></subject>
<effectiveDateTime value="2024-05-14T10:00:00Z"/><component><code><text value="Gout"/></code><valueQuantity><value value="5"/><comparator value="&lt;"/><unit value="mg/L"/></valueQuantity></component></Observation></resource></entry>
<entry><resource><MedicationRequest><id value="r"/><contained><Medication><id value="m"/><code><coding><code value="860975"/></coding></code></Medication></contained>
<medicationReference><reference value="#m"/></medicationReference><subject><reference value="Patient/7"/></subject><authoredOn value="2024-05"/></MedicationRequest></resource></entry>
<entry><request><method value="DELETE"/><url value="Condition/1"/></request></entry></Bundle>
